"""The closed combination test."""
