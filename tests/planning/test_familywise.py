"""The largest family-wise error, and its proved bound."""

import numpy as np
import pytest

import dtlc
from support import GUARANTEES, DroppedArmToo, said, textbook

FWER = {"effect": 0.5, "error_rate": "fwer"}


@pytest.mark.filterwarnings("ignore:The boundaries have")
@pytest.mark.parametrize("case", GUARANTEES["bound"])
def test_the_bound_matches_quadrature_in_dtlc_and_in_its_programs(case):
    assert dtlc.design(**case["given"]).fwer_bound == pytest.approx(case["fwer_bound"], abs=1e-7)
    program = dtlc.generate(arms=3).module
    found = program.design(0.3, upper=case["given"]["upper"], error_rate="fwer")
    assert found.fwer_bound == pytest.approx(case["fwer_bound"], abs=1e-7)


@pytest.mark.parametrize(
    "trial",
    [
        {"schedule": [2, 2, 1], "boundary": "wang-tsiatis:0.7", "futility": -1},
        {"schedule": [3, 3, 1], "boundary": "wang-tsiatis:1.2", "futility": -1},
        {"schedule": [4, 3, 2], "boundary": "pocock", "futility": 0},
    ],
    ids=str,
)
def test_no_mixture_of_harmful_null_and_working_arms_is_worse(trial):
    design, random = textbook.design(**trial, **FWER), np.random.default_rng(1)
    assert "largest (found by search)" in said(design) and not design.fwer_max_is_proved
    fixed = {"schedule": trial["schedule"], "futility": trial["futility"], "upper": design.upper}
    others = random.choice([-5, -1, -0.2, 0, 0, 0.3, 1, 5], (15, trial["schedule"][0] - 1))
    errors = [textbook.evaluate(**fixed, n=design.n, effects=[0, *rest]).fwer for rest in others]
    assert 0.02 < max(errors) <= 0.025 + 1e-7 < design.fwer_bound


@pytest.mark.parametrize(
    "trial",
    [
        {"rule": "dtl", "schedule": [4, 2, 1], "futility": 0, "binding": False},
        {"schedule": [3, 2, 1], "stop_when": "any"},
        {"schedule": [3, 1]},
        {"schedule": [3, 2, 1], "stop_at": [2]},
        {"rule": "separate", "arms": 2},
    ],
    ids=str,
)
def test_where_the_global_null_is_proved_worst_the_bound_is_the_error(trial):
    design = textbook.design(**trial, **FWER)
    assert design.fwer_bound == pytest.approx(design.fwer_max, abs=1e-8)
    assert "largest (proved)" in said(design) and not any(design.fwer_max_effects)


def test_unequal_arms_are_bounded_by_the_trial_that_drops_none():
    trial = {"arm_ratio": [1, 2], "arms": 2}
    design = dtlc.design(**trial, **FWER)
    undropped = dtlc.evaluate(
        **trial, rule="mams", futility="none", n=design.n, upper=design.upper, effects=[0, 0]
    )
    assert design.fwer_bound == pytest.approx(undropped.fwer, abs=2e-7)
    program = dtlc.generate(arms=2, method="rectangles").module
    found = program.design(0.5, arm_ratio=[1, 2], upper=design.upper, error_rate="fwer")
    assert found.fwer_bound == pytest.approx(undropped.fwer, abs=5e-5)


def test_a_users_rule_is_searched_and_a_pwer_design_has_no_bound():
    design = dtlc.design(rule=DroppedArmToo, arms=2, **FWER)
    assert not design.fwer_max_is_proved and design.fwer_bound > design.fwer_max
    assert "fwer_bound" not in dtlc.design(arms=2, effect=0.5).to_dict()
