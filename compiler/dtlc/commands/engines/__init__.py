"""What answers for a trial: its generated module, or the simulator."""
