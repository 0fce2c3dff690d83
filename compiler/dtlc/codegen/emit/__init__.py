"""Print a compiled rule as a standalone program."""
