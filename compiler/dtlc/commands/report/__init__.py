"""One HTML file for a protocol or a grant application, and its plots."""
