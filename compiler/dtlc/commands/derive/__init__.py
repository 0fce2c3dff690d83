"""Explain, step by step, how the compiler turns an event into integrals."""
