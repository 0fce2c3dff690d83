"""Check the compiler against what the paper prints."""
