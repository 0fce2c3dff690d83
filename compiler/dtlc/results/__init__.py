"""What the commands return: typed values that can print, display and save themselves."""
