"""The statistical analysis plan."""
