"""The integrator for arms that stop by themselves, and share a control over some periods."""
