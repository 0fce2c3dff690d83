"""The rectangles integrator: add up multivariate normal boxes."""
