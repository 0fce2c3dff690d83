"""Each kind of outcome, as one class."""
