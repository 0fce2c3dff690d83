"""dtlc evaluate and dtlc simulate."""
