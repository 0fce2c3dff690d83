"""Read a rule's tree on given statistics: real data, or simulated trials."""
