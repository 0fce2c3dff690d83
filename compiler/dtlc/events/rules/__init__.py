"""Each design's rule, stated once as events."""
