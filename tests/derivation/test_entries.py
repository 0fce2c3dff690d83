import itertools
import json
import re

import numpy as np
import pytest
import sympy as sp

import dtlc
from support import cli

TRIALS = {
    "the paper's": {"arms": 3, "event": "phi2"},
    "own sizes and sds": {"arms": 2, "event": "phi2", "sizes": "arms"},
    "an early outcome": {"arms": 2, "event": "phi2", "early_effect": 1, "correlation": 0.4},
    "a platform": {"arms": 2, "joins": [0, 0.5], "stages": 2, "event": "psi2"},
    "no control": {"arms": 3, "rule": "pairwise", "stages": 2, "event": "phi2"},
}


def flat(derivation):
    return " ".join(derivation.render().split())


@pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)
def test_each_working_comes_to_the_entry_of_the_matrix(trial):
    (term,) = dtlc.derive(**trial, term=1).terms
    places = itertools.combinations_with_replacement(range(min(len(term.variables), 4)), 2)
    for i, j in places:
        found = dtlc.derive(**trial, entry=(i + 1, j + 1))
        worked = sum(
            part["sign"]
            * sum(sp.sympify(group["adds"]) for group in part["shared"])
            / sp.prod(map(sp.sympify, part["standard_errors"]))
            for part in found.to_dict()["entry"]["parts"]
        )
        gap = worked - sp.sympify(str(term.covariance[i][j]))
        symbols = sorted(gap.free_symbols, key=str)
        assert float(gap.subs({s: k + 1 for k, s in enumerate(symbols)})) == pytest.approx(0)
        assert f"Row {i + 1}, column {j + 1} is" in flat(found)


def test_the_patients_in_common_are_those_of_a_trial_written_out():
    trial = {"arms": 2, "event": "phi2", "timing": [0.25, 1], "control_ratio": 2}
    variables = [*map(str, dtlc.derive(**trial).terms[0].variables)]
    entry = variables.index("Z1,1") + 1, variables.index("Z1,2") + 1
    (part,) = dtlc.derive(**trial, entry=entry).to_dict()["entry"]["parts"]
    # With n = 3: a weight for each of the arm's 12 patients, and for the control's 24.
    for group, (early, late) in zip(part["shared"], [(3, 12), (6, 24)], strict=True):
        first, second = (np.arange(late) < early) / early, np.full(late, 1 / late)
        values = [sp.sympify(group[key]).subs({"n": 3, "sigma": 1}) for key in ("patients", "adds")]
        assert [*map(float, values)] == pytest.approx([early, first @ second])


def test_every_value_of_the_matrix_is_worked_and_no_kind_twice():
    text = dtlc.derive(arms=3, event="phi2").render()
    worked = re.findall(
        r"(?m) = (\S+)$", text.split("One entry of each kind")[1].split("5. The")[0]
    )
    assert set(worked) == {"1", "0", "1/2", "√2/2", "√2/4", "-√2/4"}
    kinds = re.findall(r"row \d+, column \d+ is [^:]+: ([^.]+)\.", flat(dtlc.derive(arms=3)))
    assert len(kinds) == len(set(kinds)) > 12


def test_an_early_outcome_and_a_platform_have_kinds_of_their_own():
    assert "that read different outcomes" in flat(dtlc.derive(**TRIALS["an early outcome"]))
    assert "Controls beside both n/2 " in flat(dtlc.derive(**TRIALS["a platform"]))
    assert "no patient in common" in flat(dtlc.derive(**TRIALS["a platform"] | {"joins": [0, 1]}))


def test_the_command_line_takes_an_entry_with_a_term():
    flags = ("derive", "--arms", 3, "--event", "psi2", "--term", 2, "--entry", "1,3")
    found = json.loads(cli(*flags, "--json").stdout)
    assert found["entry"]["value"] == found["terms"][0]["covariance"][0][2]
    assert "An entry of term 2's matrix" in cli(*flags).stdout


@pytest.mark.parametrize("entry", ["0,1", "1,7", "1", "1,2,3", "a,b", 3, (1.5, 2), ""])
def test_an_entry_outside_the_matrix_is_refused(entry):
    with pytest.raises(dtlc.DtlcError, match="entry must be a row and a column, each from 1 to 6"):
        dtlc.derive(arms=3, event="phi2", entry=entry)


def test_an_entry_needs_one_event():
    with pytest.raises(dtlc.DtlcError, match="give event too"):
        dtlc.derive(arms=3, entry="1,2")


def test_the_last_step_is_in_sentences():
    text = flat(dtlc.derive(arms=3, event="phi2")).split("6. The same event")[1]
    assert "Subtract the chance that arm 1 and one other arm are above the efficacy" in text
    assert not re.search(r" [hsl]\b", text)


def test_a_trial_that_never_stops_early_is_not_said_to():
    text = flat(dtlc.derive(arms=3, stop_at="none", event="phi3"))
    assert "stops for superiority if" not in text
    assert "u1 = u2 = ∞" in text


def test_a_late_arms_own_event_has_no_empty_unions():
    text = flat(dtlc.derive(joins=[0, 1], stages=2, event="phi2"))
    assert "B(1,1)" in text and "{}" not in text and "no orders to list" in text


def test_a_drop_order_says_why_each_arm_leaves():
    text = flat(dtlc.derive(joins=[0, 0, 1], event="psi2", expansion="compact"))
    assert "arm 3 (futile) and arm 2 (above the boundary) at analysis 1" in text
    assert "at analysis 1, then" not in text
    assert "writes an event as cuts" not in text and "has no cuts" in text


def test_a_pairwise_schedule_is_not_said_to_beat_the_arms_that_it_drops():
    trial = {"rule": "pairwise", "schedule": "3:2"}
    text = flat(dtlc.derive(**trial, event="phi2"))
    assert "every other arm that got that far is beaten" in text
    assert "split by the first of its parts" in text and "into every pattern" not in text
    assert "if no other arm could" in flat(dtlc.derive(**trial, event="pwer"))


def test_a_refusal_offers_only_remedies_that_can_be_followed():
    trial = {"rule": "pairwise", "arms": 3, "event": "psi1"}
    with pytest.raises(dtlc.DtlcError, match=r"Use the compact expansion, or fewer arms\.$"):
        dtlc.derive(**trial)
    assert "In all, the event has" in flat(dtlc.derive(**trial, expansion="compact"))
