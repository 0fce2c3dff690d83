"""Stage 1: the language in which a trial's rule is written."""
