"""Read a trial's data, however it was saved."""
