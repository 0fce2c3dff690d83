"""A second programmer's check, as a script in R."""
