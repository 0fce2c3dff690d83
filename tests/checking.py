"""Trials of every kind, for the check in R."""

import os
import subprocess
import warnings

import pandas as pd

import dtlc
from made_up import ENDPOINTS, patients, settings_for
from support import ROOT

TWO, THREE = [(0, 1, 2), (0, 1)], [(0, 1, 2, 3), (0, 1, 2), (0, 1)]
PLATFORM = [(0, 1), (0, 1, 2), (0, 2)]
ADJUSTED = {"covariates": ["age", "sex", "region"]}
MARGINS = {
    "normal": {"null_effect": -0.2, "t_boundaries": True},
    "binary": {"null_rate": 0.5},
    "ordinal": {"null_odds_ratio": 0.8},
    "count": {"null_count_ratio": 1.15},
    "survival": {"null_hazard_ratio": 1.2},
}


def run(script, *arguments):
    environment = os.environ | {"LC_ALL": "C"}
    command = ["Rscript", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def save(folder, data, file=None, **settings):
    """The script's path, and whether it reads the data as they are."""
    if isinstance(data, pd.DataFrame):
        data.to_csv(path := folder / "data.csv", index=False)
        data = path
    with warnings.catch_warnings(action="ignore", category=dtlc.DtlcWarning):
        dtlc.analyse(file, data, **settings).save(script := folder / "check.R")
    return script, not (folder / "check_data.csv").exists()


def summaries(endpoint, frame, by=("arm", "stage"), cumulative=False):
    if cumulative:
        stays = frame.groupby("arm").stage.transform("max")
        frame = pd.concat(
            frame[(frame.stage <= j) & (stays >= j)].assign(stage=j) for j in (1, 2, 3)
        )
    figures = {"mean": ("outcome", "mean"), "sd": ("outcome", "std")}
    figures = figures if endpoint == "normal" else {"events": ("outcome", "sum")}
    figures |= {"exposure": ("exposure", "sum")} if endpoint == "count" else {}
    return frame.groupby([*by]).agg(n=("outcome", "size"), **figures).reset_index()


def cases():
    """Each has a name, its data and its settings."""
    kept = {"schedule": [2, 1], "went_on": [[1]]}
    combined = kept | {"testing": "combination", "trials": 1000}
    for name in ENDPOINTS:
        two, adjusted = patients(name, TWO), ADJUSTED | ({} if name == "binary" else MARGINS[name])
        variants = {
            "plain": kept,
            "strata": combined | {"strata": ["site", "sex"]},
            "margin": combined | MARGINS[name] | {"intersection_test": "simes"},
            "margin and strata": kept | MARGINS[name] | {"strata": "site"},
            "adjusted": kept | ADJUSTED,
            "wald": combined | adjusted | {"strata": "site", "adjusted_test": "wald"},
            "adjusted stages": combined | adjusted | {"strata": "site"},
        }
        for label, own in variants.items():
            yield f"{name}, {label}", two, settings_for(name, TWO, **own)
        late = patients(name, PLATFORM, effects=(0, 0.1, 0.2))
        for label, own in {"": {}, ", adjusted": ADJUSTED | {"error_rate": "fwer"}}.items():
            plan = settings_for(name, PLATFORM, joins=[0, 1], stages=2, futility="none", **own)
            yield f"{name}, platform{label}", late, plan
        everyone = [(1, 2, 3), (1, 2, 3)]
        plan = settings_for(name, everyone, rule="pairwise", arms=3, stages=2, went_on=[[1, 2, 3]])
        yield f"{name}, pairs", patients(name, everyone), plan | {"strata": "sex"}
        if name in ("normal", "binary", "count"):
            yield f"{name}, summaries", summaries(name, two), settings_for(name, TWO, **kept)
            totals = summaries(name, two, ("arm", "stage", "sex"), cumulative=True)
            plan = settings_for(name, TWO, **combined, strata="sex", cumulative=True)
            yield f"{name}, totals", totals, plan
    yield from with_no_events()
    yield from with_other_controls()
    yield from designs()
    yield from other_data()


def with_no_events():
    plan = {"schedule": [2, 1], "went_on": [[1]]}
    for name in ("binary", "count", "survival"):
        frame, part = patients(name, TWO), "event" if name == "survival" else "outcome"
        frame[part] *= (frame.arm != 1) & (frame.region != "West")
        yield f"{name}, no events", frame, settings_for(name, TWO, **plan, **ADJUSTED)
    totals = summaries("count", patients("count", TWO)).assign(dispersion=[0.4, 0.5, 0.9, 0.7, 0])
    yield "count, dispersions", totals, settings_for("count", TWO, **plan)


def with_other_controls():
    frame = patients("survival", stages := [(0, 1, 2)])
    frame = frame[(frame.arm != 2) | (frame.entry > 5)]
    yield "late controls", frame, settings_for("survival", stages, rule="multi-arm", arms=2)
    late = ROOT / "tests/reference/cases/late-arm.csv"
    plan = {"arms": 3, "joins": [0, 0, 1], "effect": 0.5, "went_on": "1,2", "dates": [10, 20]}
    yield "late arm", late, plan


def designs():
    frame = patients("normal", THREE, effects=(0, 0.3, 0.2, 0))
    three = settings_for("normal", THREE, arms=3, went_on=[[1, 2], [1]])
    variants = {
        "fwer": {"error_rate": "fwer"},
        "any, futility": {"error_rate": "fwer", "stop_when": "any", "futility": "zero"},
        "spending": {"boundary": "spend-pocock", "futility": -0.5, "binding": False, "sided": 2},
        "mams": {"rule": "mams", "stages": 3, "error_rate": "fwer"},
        "each": {"rule": "mams", "stages": 3, "stop_when": "each", "error_rate": "fwer"},
        "dtl": {"rule": "dtl", "error_rate": "fwer", "arm_ratio": [1, 1, 1.2]},
        "given": {"upper": [3, 2.5, 2.1]},
        "closed": {"testing": "closed"},
        "closed, more": {"testing": "closed", "schedule": [3, 1, 1], "futility": -1},
        "bonferroni": {"testing": "combination", "intersection_test": "bonferroni"},
        "early": {"early_effect": 0.5, "correlation": 0.5, "error_rate": "fwer"},
        "early, combined": {"early_effect": 1, "correlation": 0.5, "testing": "combination"},
    }
    frame["early"] = (frame.outcome + frame.age / 9).round(2)
    for label, own in variants.items():
        yield label, frame, three | own
        if label in ("fwer", "closed", "early", "early, combined"):
            yield f"{label}, first", frame[frame.stage == 1], three | own | {"went_on": [[2, 3]]}
    apart = frame[frame.stage == 1].assign(arm=lambda d: d.arm.astype(str))
    apart["arm"] = apart.arm.replace({"0": "control 1", "3": "control 2"})
    yield "separate", apart, {"rule": "separate", "arms": 2, "effect": 0.5, "error_rate": "fwer"}
    yield "one stage", frame[frame.stage == 1], {"rule": "multi-arm", "arms": 3, "effect": 0.5}
    pairs = {"rule": "pairwise", "effect": 0.5, "n": 60, "error_rate": "fwer"}
    first = frame[frame.stage == 1].assign(arm=lambda d: d.arm + 1)
    yield "pairs, inner", first, pairs | {"arms": 4, "stages": 2, "futility": 1.0}
    yield "pairs, schedule", first, pairs | {"schedule": [4, 2], "upper": [3, 2.2]}
    yield "one pair", first[first.arm < 3], pairs | {"arms": 2, "stages": 2, "futility": 0.5}
    for name in ("no_control", "platform", "poptarts"):
        yield name, ROOT / f"examples/{name}_made_up.csv", {"file": ROOT / f"examples/{name}.toml"}
    doses = pd.read_csv(ROOT / "examples/three_doses_made_up.csv").assign(age=lambda d: d.id % 37)
    seamless = {"file": ROOT / "examples/three_doses.toml", "dates": [14, 38, 50]}
    yield "selection", doses, seamless | {"dates": [14]}
    yield "seamless", doses, seamless | {"dates": [14, 38]}
    combined = {"testing": "combination", "n": [60, 139, 208], "went_on": [["Mid"], ["Mid"]]}
    yield "seamless, combined", doses, seamless | combined
    yield "seamless, adjusted", doses, seamless | combined | {"covariates": "age"}


def other_data():
    fits = pd.DataFrame({"arm": [1, 2, 1], "stage": [1, 1, 2], "se": [0.18, 0.19, 0.13]})
    plan = {"schedule": [2, 1], "n": 60}
    yield "ratios", fits.assign(hazard_ratio=[0.7, 0.9, 0.75]), plan | {"hazard_ratio": 0.6}
    fits = fits.assign(estimate=[0.3, 0.1, 0.33], df=[110, 115, 230])
    for is_total in (True, False):
        own = {"effect": 0.5, "testing": "combination", "cumulative": is_total}
        yield f"estimates, cumulative {is_total}", fits, plan | own
    means = summaries("normal", patients("normal", TWO)).drop(columns="sd")
    yield "planned sds", means, plan | {"effect": 0.5, "sd": [1, 1.2, 1.4]}
    yield "planned sd", means, plan | {"effect": 0.5, "sd": 1, "baseline_correlation": 0.5}
