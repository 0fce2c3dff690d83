"""Rewrite an event as the paper does: histories, then disjoint boxes, then their moments."""
