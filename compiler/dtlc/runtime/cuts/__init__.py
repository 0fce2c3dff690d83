"""The cuts integrator: walk a staged plan."""
