"""Rewrite a tree into rectangles, or lower it to cuts."""
