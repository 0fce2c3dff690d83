"""Search for the best design."""
