"""The command line and the explorer. Both only call the commands."""
