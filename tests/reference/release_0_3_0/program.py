"""A program written against 0.3.0. printed.json is what it printed then."""

import json
import warnings

import dtlc

warnings.simplefilter("ignore")
CLOSED = {"schedule": [3, 1], "stop_when": "any", "effect": 0.5, "testing": "closed"}
EARLY = {"schedule": [3, 1], "effect": 0.3, "early_effect": 0.5, "correlation": 0.5}
RATES = {"arms": ["Low", "High"], "control_rate": 0.4, "rate": 0.2, "error_rate": "fwer"}


def rows(columns, *values):
    return [dict(zip(columns.split(), row, strict=True)) for row in values]


first = [(0, 1, 50, 0.0), (1, 1, 50, 0.3), (2, 1, 50, 0.25), (3, 1, 50, -0.1)]
means = rows("arm stage n_new mean", *first, (0, 2, 90, 0.0), (1, 2, 90, 0.6), (2, 2, 90, 0.3))
events = rows("rx n events", ("placebo", 55, 24), ("Low", 52, 20), ("High", 57, 12))
closed = dtlc.analyse(None, means, **CLOSED, n=50, sd=1).to_dict()
# Corrected since: they came from boundaries that depended on the outcomes.
del closed["simultaneous_interval"]
found = {
    "closed": dtlc.design(**CLOSED).to_dict(),
    "closed analysis": closed,
    "early": dtlc.design(**EARLY, error_rate="fwer").to_dict(),
    "counts": dtlc.design(arms=2, control_count=2, count_ratio=0.7, dispersion=0.5).to_dict(),
    "rates": dtlc.analyse(None, events, **RATES, columns="arm=rx").to_dict(),
    "departure": dtlc.analyse(None, means, schedule=[3, 1], effect=0.5, n=50, sd=1).to_dict(),
}
print(json.dumps(found))
