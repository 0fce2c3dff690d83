"""A user's script for release 0.2.0. printed.json holds what it printed there."""

import json
import warnings

import dtlc

warnings.simplefilter("ignore")
plan = {"schedule": [3, 1], "stop_when": "any", "effect": 0.5, "error_rate": "fwer"}
design = dtlc.design(**plan, futility=0, binding=False, accrual=20, delay=2)
rows = [{"arm": k, "stage": 1, "n": 50, "mean": 0.1 * k} for k in range(4)]
analysis = dtlc.analyse(None, rows, **plan, n=50, sd=1)
module = dtlc.generate(arms=2, method="rectangles").module
weight, mean, covariance, *_ = module.integrals("phi2", [20, 40], [30, 60], [3, 2], [0.5, 0])[0]
printed = {
    "design": [design.n, design.upper, design.power, design.fwer_max, design.times],
    "analysis": [analysis.kept, analysis.interval, analysis.conditional_power],
    "integral": [weight, mean.tolist(), covariance.tolist()],
    "counts": dtlc.design(arms=2, control_rate=0.4, rate=0.2, outcomes="patients").power,
}
print(json.dumps(printed))
