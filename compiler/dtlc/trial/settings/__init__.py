"""Settings as people type them, turned into one checked description of a trial."""
