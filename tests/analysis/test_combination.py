"""The combination test on a real trial's data."""

import json

import pytest

import dtlc
from support import ROOT, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/combination.json").read_text())
MEANS = "arm stage n_new mean"
PLAN = {"schedule": [3, 1], "stop_when": "any", "effect": 0.5, "testing": "combination", "n": 50}
ROWS = REFERENCE["cases"][0]["rows"]
FIRST = [row for row in ROWS if row[1] == 1]


def analysed(rows, columns=MEANS, **settings):
    return dtlc.analyse(None, table(rows, columns), **PLAN | settings)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=["dunnett", "simes", "bonferroni"])
def test_the_figures_are_those_of_the_reference(case):
    found = analysed(case["rows"], **case["plan"], went_on=case["went_on"]).to_dict()
    close = {"abs": REFERENCE["tolerance"]}
    assert found["upper"] == pytest.approx(case["upper"], **close)
    assert found["superior"] == case["superior"]
    for ours, theirs in zip(found["intersections"], case["intersections"], strict=True):
        assert (ours["arms"], ours["rejected"]) == (theirs["arms"], theirs["rejected"])
        assert ours["p"] + ours["z"] == pytest.approx(theirs["p"] + theirs["z"], **close)
    for key in ("repeated_p", "simultaneous_interval"):
        for arm, expected in case.get(key, {}).items():
            assert found[key][int(arm) - 1] == pytest.approx(expected, **close)
