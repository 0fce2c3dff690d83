"""The error rate of the adjusted tests, when the model is wrong. Run it for the manual's table.

No arm works. The outcome goes with age by a curve, and with a baseline that the model lacks.
"""

import sys
import warnings

import numpy as np

import dtlc
from made_up import ENDPOINTS, outcomes, settings_for


def false_claims(endpoint, n, trials, alpha=0.025):
    """The share of trials, each with two analyses and n patients a group in each stage."""
    random, stages = np.random.default_rng(2), [(0, 1)] * 2
    arm, stage = np.tile([0, 1], 2 * n), np.repeat([1, 2], 2 * n)
    plan = settings_for(endpoint, stages, n, arms=1, stages=2, boundary="pocock", alpha=alpha)
    plan |= {"covariates": ["age", "sex", "score"]}
    plan |= {"t_boundaries": True} if endpoint == "normal" else {}
    found = []
    for _ in range(trials):
        age, score, unseen = random.standard_normal((3, len(arm)))
        sex = random.choice(["F", "M"], len(arm))
        good = np.tanh(age) + 0.3 * (sex == "F") + 0.3 * unseen
        rows = {"arm": arm, "age": age, "sex": sex, "score": score}
        rows |= outcomes(endpoint, good, stage, random) | (
            {} if "dates" in plan else {"stage": stage}
        )
        with warnings.catch_warnings(action="ignore", category=dtlc.DtlcWarning):
            result = dtlc.analyse(None, rows, **plan, went_on=[[1]])
        found.append(np.greater(result.z[0], result.upper).any())
    return np.mean(found)


if __name__ == "__main__":
    for name in ENDPOINTS:
        print(name, false_claims(name, 40, int(sys.argv[1])), flush=True)
