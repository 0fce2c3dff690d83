"""Integrals and designs for trials with no control."""
