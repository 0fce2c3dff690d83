"""Design and evaluate a trial. It gives figures and caveats, and no words."""
