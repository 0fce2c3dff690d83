"""Apply a design to its data: the boundaries, the decision, and the estimates."""
