"""The results of a trial with no control."""
