"""dtlc design."""
