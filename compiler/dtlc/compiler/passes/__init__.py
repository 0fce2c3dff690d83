"""Stage 3: rewrite a tree into rectangles, or lower it to cuts."""
