"""Stage 4: print a compiled rule as a standalone program."""
