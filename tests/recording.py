"""Every design, endpoint and command, once. As a script, record their figures again."""

import json
import warnings
from functools import partial
from itertools import product

import dtlc
from made_up import ENDPOINTS, patients, settings_for
from support import ROOT

RECORD = ROOT / "tests/reference/recorded.jsonl"
EARLY = {"early_effect": 0.6, "correlation": 0.4, "schedule": [3, 1]}
NARROWING, EVERYONE = [(0, 1, 2, 3), (0, 1)], [(0, 1, 2)] * 2
DESIGNS = {
    "drop the loser": ({"schedule": [3, 1]}, NARROWING),
    "mams": ({"rule": "mams", "arms": 2, "stages": 2, "error_rate": "fwer"}, EVERYONE),
    "closed": ({"schedule": [3, 1], "testing": "closed"}, NARROWING),
    "combination": ({"schedule": [3, 1], "testing": "combination"}, NARROWING),
    "platform": ({"joins": [0, 1], "stages": 2}, [(0, 1), (0, 1, 2), (0, 2)]),
    "no control": ({"rule": "pairwise", "arms": 3, "stages": 2}, [(1, 2, 3)] * 2),
    "early outcome": (EARLY, NARROWING),
}
"""Each with the groups that recruit in its stages."""
ADJUSTED = {"strata": "site", "covariates": "age,sex"}
WORDS = {"notes", "reasons", "settings", "defaults", "guarantees", "departures", "fingerprint"}
WORDS |= {"dtlc_version", "numpy_version"}


def analysed(design, endpoint, stages_so_far, **more):
    own, stages = DESIGNS[design]
    stages = stages[:stages_so_far]
    frame = patients(endpoint, stages, effects=(0, 0.3, 0.2, 0))
    if "early_effect" in own:
        frame["early"] = (frame.arm == 1) + (frame.id * 37 % 101) / 30
    kept = [[arm for arm in groups if arm] for groups in stages[1:]]
    if kept and "joins" not in own:
        more["went_on"] = kept
    plan = settings_for(endpoint, stages, **own, **more)
    return dtlc.analyse(None, frame, **plan, outcomes="approximate")


def cases():
    found = {}
    for (design, (own, stages)), (endpoint, values) in product(DESIGNS.items(), ENDPOINTS.items()):
        plan, name = own | values | {"outcomes": "approximate"}, f"{design}, {endpoint}"
        given = plan | {"n": 50}
        analyse = partial(analysed, design, endpoint)
        found |= {
            f"design: {name}": partial(dtlc.design, **plan),
            f"evaluate: {name}": partial(dtlc.evaluate, **given),
            f"simulate: {name}": partial(dtlc.simulate, **given, trials=20_000),
            f"first analysis: {name}": partial(analyse, 1),
            f"last analysis: {name}": partial(analyse, len(stages)),
            f"adjusted analysis: {name}": partial(analyse, len(stages), **ADJUSTED),
            f"open report: {name}": partial(analyse, 1, blind=True),
        }
    for endpoint, values in ENDPOINTS.items():
        for design in ("drop the loser", "platform", "no control"):
            plan = DESIGNS[design][0] | values | {"n": 50, "trials": 5_000}
            found[f"simulate patients: {design}, {endpoint}"] = partial(dtlc.simulate, **plan)
        found[f"compare: {endpoint}"] = partial(
            dtlc.compare, arms=2, **values, outcomes="approximate"
        )
    found["optimise"] = partial(dtlc.optimise, arms=2, stages=2, effect=0.5)
    return found


def figures(case):
    with warnings.catch_warnings(action="ignore"):
        found = json.loads(case().render("json"))
    return {key: value for key, value in found.items() if key not in WORDS}


if __name__ == "__main__":
    lines = (json.dumps([name, figures(case)]) + "\n" for name, case in cases().items())
    RECORD.write_text("".join(lines), encoding="utf-8")
