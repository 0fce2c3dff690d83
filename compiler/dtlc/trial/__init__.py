"""The description of a trial: its settings, endpoint, groups, calendar and data."""
