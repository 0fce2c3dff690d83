"""What is rejected, given the statistics. The rule says who goes on."""
