"""dtlc compare."""
