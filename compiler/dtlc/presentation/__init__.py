"""Lay a document out for the terminal, Markdown, LaTeX, HTML or CSV. It knows nothing of trials."""
