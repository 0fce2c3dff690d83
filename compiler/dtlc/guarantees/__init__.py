"""What is claimed of a trial, on what basis, and under which conditions."""
