"""A program written against 0.4.0. printed.json is what it printed then."""

import json
import warnings

import dtlc

warnings.simplefilter("ignore")
ONE = {"arms": 1, "stages": 2, "effect": 0.5, "n": 40}
PATIENTS = [
    {"arm": i % 2, "stage": 1, "age": 40 + 7 * i % 31, "outcome": 0.4 * (i % 2) + i * i % 7 / 3}
    for i in range(80)
]
MEANS = [{"arm": k, "stage": 1, "n": 50, "mean": 0.1 * k} for k in (1, 2, 3)]
PAIRS = {"rule": "pairwise", "arms": 3, "stages": 2, "effect": 0.5}
adjusted = dtlc.analyse(None, PATIENTS, **ONE, covariates="age", went_on="none", reasons="Supply")
found = {
    "platform": dtlc.design(joins=[0, 1], stages=2, effect=0.5).to_dict(),
    "no control": dtlc.design(**PAIRS).to_dict(),
    "pairs": dtlc.analyse(None, MEANS, **PAIRS, n=50, sd=1).pairs,
    "combination": dtlc.design(arms=1, stages=2, effect=0.5, testing="combination").n,
    "baseline": dtlc.design(arms=2, effect=0.5, baseline_correlation=0.6).n,
    "adjusted": {key: adjusted.to_dict()[key] for key in ("z", "estimate", "departures")},
    "blind": dtlc.analyse(None, PATIENTS, **ONE, blind=True).to_dict(),
    "plan": dtlc.report(kind="plan", **ONE).to_dict()["plan"],
    "entry": dtlc.derive(arms=3, event="phi2", entry=(1, 5)).to_dict()["entry"],
}
print(json.dumps(found))
