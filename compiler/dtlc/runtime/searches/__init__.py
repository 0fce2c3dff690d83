"""Find boundaries and sizes, with any integrator."""
