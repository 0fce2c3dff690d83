"""The words, tables and plots of an analysis."""
