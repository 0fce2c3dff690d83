"""A folder for each command, with its result, words and plots; and what they share."""
