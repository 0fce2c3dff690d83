"""Turn a trial's sizes into patients to recruit, and months."""
