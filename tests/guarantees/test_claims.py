"""A claim is as strong as the plan and the data allow, and is the same on every page."""

import re

import numpy as np
import pytest

import dtlc
from support import said, table, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
SELECT = {"rule": "dtl", "schedule": [3, 1], "effect": 0.5, "sd": 1, "error_rate": "fwer"}
RATES = {"effect": None, "sd": None, "control_rate": 0.3, "rate": 0.5}
FIRST = [(0, 1, 40, 0), (1, 1, 40, 0.3), (2, 1, 40, -0.1), (3, 1, 40, -0.2)]


def bases(found):
    return {one["about"]: one["basis"] for one in found.to_dict()["guarantees"]}


def analyse(rows, **settings):
    return textbook.analyse(None, table(rows, "arm stage n_new mean"), **SELECT | settings, n=40)


class Lenient(dtlc.DropTheLoser):
    def rejects(self, present, j):
        return self.ends(present, j) & dtlc.union(present, lambda k: dtlc.A(k, j))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, {"fwer": "proved", "power": "proved"}),
        ({"error_rate": "pwer"}, {"pwer": "proved", "power": "proved"}),
        ({"error_rate": "pwer", "method": "simulation"}, {"pwer": "proved", "power": "simulated"}),
        ({"method": "simulation"}, {"fwer": "simulated", "power": "simulated"}),
        ({"outcomes": "patients"}, {"fwer": "simulated", "power": "simulated"}),
        ({"arm_ratio": [1, 1, 2]}, {"fwer": "searched", "power": "proved"}),
        (
            {"outcomes": "patients", "t_boundaries": True},
            {"fwer": "approximate", "power": "approximate"},
        ),
        (RATES, {"fwer": "approximate", "power": "approximate"}),
        (RATES | {"outcomes": "patients"}, {"fwer": "proved", "power": "proved"}),
        ({"testing": "closed"}, {"fwer": "proved", "power": "proved"}),
        (
            {"testing": "closed", "control_ratio": [1, 2]},
            {"fwer": "approximate", "power": "proved"},
        ),
        ({"rule": Lenient}, {"fwer": "none", "power": "proved"}),
    ],
)
def test_a_design_has_the_basis_that_its_plan_allows(change, expected):
    found = textbook.design(**SELECT | change)
    assert bases(found) == expected
    held = found.guarantees[0]
    assert held["claim"] in said(found) and all(
        c in said(found) for c in held["conditions"][: 9 * (held["basis"] != "none")]
    )
    if "proved" not in (held["basis"], held.get("bound", {}).get("basis")):
        assert "proved" not in said(found)
    if held["basis"] in ("simulated", "searched", "none"):
        assert not found.fwer_max_is_proved


def test_every_page_has_the_designs_claim_and_no_other():
    plan = {"rule": "dtl", "schedule": [2, 1], "error_rate": "fwer"} | RATES
    claim = textbook.design(**plan).guarantees[0]["claim"]
    pages = [
        textbook.compare(**plan),
        textbook.report(**plan).html,
        textbook.optimise(**plan, control_ratio=1),
    ]
    assert [claim in said(page) and "proved" not in said(page) for page in pages] == [True] * 3
    closed = plan | {"testing": "closed", "futility": 0, "binding": False}
    assert not re.search("proved|holds? (whether|if)|is held", said(textbook.evaluate(**closed)))


@pytest.mark.parametrize(
    ("kept", "settings", "expected"),
    [
        ([1], {}, {"fwer": "proved"}),
        ([2], {}, {"fwer": "proved", "pwer": "proved"}),
        ([1, 2], {}, {"fwer": "none", "pwer": "proved"}),
        ([2], {"futility": 0}, {"fwer": "none", "pwer": "none"}),
        ([2], {"futility": 0, "binding": False}, {"fwer": "proved", "pwer": "proved"}),
        ([1, 2], {"error_rate": "pwer"}, {"pwer": "proved", "fwer": "none"}),
        ([1, 2], {"testing": "closed"}, {"fwer": "proved"}),
        ([2], {"testing": "closed", "futility": 0}, {"fwer": "none"}),
        ([1], {"method": "simulation"}, {"fwer": "simulated"}),
    ],
)
def test_an_analysis_holds_its_course_against_each_condition(kept, settings, expected):
    found = analyse(FIRST + [(k, 2, 40, 0.5 * bool(k)) for k in (0, *kept)], **settings)
    assert bases(found) == expected | {"interval": "proved"}
    paper = said(found).split("For a paper")[1].split("For the statistician")[0]
    assert all(one["claim"] in paper for one in found.guarantees)
    assert found.fwer_is_proved in (None, expected["fwer"] == "proved")


@pytest.mark.parametrize(("scale", "basis"), [(1, "approximate"), (3, "none")])
def test_a_ratio_that_is_planned_to_change_does_not_bear_resizing(scale, basis):
    rows = [*FIRST, (0, 2, 120 * scale, 0), (1, 2, 40 * scale, 0.3)]
    found = analyse(rows, testing="closed", control_ratio=[1, 2])
    assert bases(found)["fwer"] == basis and "whatever sizes" not in said(found)


def survivors(opens=0.0, arms=2, seed=3):
    """Those who enter later live longer, and the last arm may open late."""
    random = np.random.default_rng(seed)
    entry, arm = random.uniform(0, 24, 900), random.integers(0, arms + 1, 900)
    time = random.exponential(np.where(entry < 12, 8, 14))
    is_in = (arm < arms) | (entry >= opens)
    return {
        "arm": arm[is_in],
        "entry": entry[is_in],
        "time": time[is_in],
        "event": arm[is_in] * 0 + 1,
    }


def test_controls_from_before_an_arm_opened_are_left_out():
    plan, data = {"rule": "multi-arm", "arms": 2, "hazard_ratio": 0.7, "dates": "44"}, survivors(12)
    assert bases(dtlc.analyse(None, survivors(), **plan))["pwer"] == "approximate"
    with pytest.warns(dtlc.DtlcWarning, match="entered control while Arm 2 took none"):
        found = dtlc.analyse(None, data, **plan)
    opened = data["entry"][data["arm"] == 2].min()
    later = dtlc.analyse(None, {k: v[data["entry"] >= opened] for k, v in data.items()}, **plan)
    assert (found.z[1], found.estimate[1]) == (later.z[1], later.estimate[1])
    assert bases(found)["pwer"] == "approximate"
    with pytest.warns(dtlc.DtlcWarning, match="The groups are not concurrent"):
        assert bases(dtlc.analyse(None, data, **plan, testing="combination"))["fwer"] == "none"


def test_a_choice_in_a_survival_trial_may_have_foreseen_deaths():
    plan = {"rule": "dtl", "schedule": [2, 1], "hazard_ratio": 0.7, "testing": "closed"}
    with pytest.warns(dtlc.DtlcWarning, match="such as progression, the FWER is not guaranteed"):
        found = dtlc.analyse(None, survivors(), **plan, dates="14,44", went_on="1,2")
    assert "still holds" not in said(found) and "proved" not in said(found)


@pytest.mark.parametrize(
    ("test", "sizes", "basis"),
    [("score", (6, 2), "approximate"), ("wald", (3, 3), "approximate"), ("wald", (6, 2), "none")],
)
def test_one_variance_loses_the_guarantee_if_the_smaller_group_varies_more(test, sizes, basis):
    random = np.random.default_rng(1)
    rows = [
        (arm, site, int(random.poisson(2 + 20 * arm)))
        for site in range(50)
        for arm in (0, 1)
        for _ in range(sizes[arm])
    ]
    plan = {"arms": 1, "effect": 0.5, "strata": "site", "adjusted_test": test}
    assert bases(dtlc.analyse(None, table(rows, "arm site outcome"), **plan))["pwer"] == basis
