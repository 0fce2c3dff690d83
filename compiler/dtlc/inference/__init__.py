"""Apply a design to its data. It gives figures and caveats, and no words."""
