"""Stage 2: each design's rule, stated once as events."""
