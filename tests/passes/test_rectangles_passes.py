import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import dtlc
from dtlc import A, B, C, all_of
from dtlc.codegen.passes.rectangles import moments
from dtlc.codegen.passes.rectangles.disjoint import assume, box_at, boxes, count_boxes
from dtlc.codegen.passes.rectangles.expand import count_integrals, expand, merge_opposites
from dtlc.codegen.passes.rectangles.graph import drop_implied, is_empty
from dtlc.codegen.passes.rectangles.histories import histories
from dtlc.codegen.passes.rectangles.terms import Terms
from dtlc.runtime import forms
from random_events import LOWER, RULES, UPPER, Z, events, truth

expansions = st.sampled_from(["paper", "compact", "first"])
atoms = st.sampled_from(
    [t(k, 1, b) for t in (A, B) for k in (1, 2, 3) for b in ("upper", "lower")]
    + [C(k, m, 1) for k in (1, 2, 3) for m in (1, 2, 3) if k != m]
)


def total(signed):
    return sum((sign * truth(event) for sign, event in signed), np.zeros(len(Z), dtype=int))


@given(events)
def test_histories_partition_the_event_and_merging_keeps_that(event):
    found = list(histories(event, ((1,), (2,), (3,))))
    for cases in (found, merge_opposites(found)):
        assert (total((h.weight, h.event) for h in cases) == truth(event)).all()


@given(events, expansions)
def test_boxes_add_up_to_the_event(event, expansion):
    for history in histories(event, ((1,), (2,), (3,))):
        settled = assume(history.event)
        assert (truth(settled) == truth(history.event)).all()
        found, count = boxes(settled, expansion), count_boxes(settled, expansion)
        assert (total((box.sign, all_of(box.atoms)) for box in found) == truth(settled)).all()
        assert len(found) <= count
        if count < 50:
            numbered = [box_at(settled, expansion, i) for i in range(count)]
            assert (total((b.sign, all_of(b.atoms)) for b in numbered) == truth(settled)).all()


@given(st.lists(atoms, min_size=1, max_size=6, unique=True).map(tuple))
@settings(max_examples=300)
def test_the_graph_finds_exactly_the_empty_boxes_and_keeps_the_others(box):
    assert is_empty(box) == (not truth(all_of(box)).any())
    if not is_empty(box):
        assert (truth(all_of(drop_implied(box))) == truth(all_of(box))).all()


def test_implied_constraints_are_dropped():
    box = (A(1, 1), C(1, 2, 1), C(1, 3, 1), A(2, 1), C(2, 3, 1))
    assert drop_implied(box) == (C(1, 2, 1), A(2, 1), C(2, 3, 1))


def within(term):
    values = {
        f"{x}_{j + 1}": z for x, row in (("u", UPPER), ("l", LOWER)) for j, z in enumerate(row)
    }
    inside = np.ones(len(Z), dtype=bool)
    for (j, arm, rival), *limits in zip(term.variables, term.lower, term.upper, strict=True):
        x = Z[:, arm - 1, j - 1] - (Z[:, rival - 1, j - 1] if rival else 0)
        low, high = (values[str(limit)] if limit.is_Symbol else float(limit) for limit in limits)
        inside &= (low < x) & (x <= high)
    return inside


@given(events, expansions)
@settings(max_examples=60)
def test_representatives_relabelled_give_back_the_event(event, expansion):
    terms = Terms(event, moments.equal_stages(moments.any_effects(3), 3), expansion)
    assert (sum(term.weight * within(term) for term in terms) == truth(event)).all()


@pytest.mark.parametrize("expansion", ["paper", "compact"])
def test_the_familywise_events_survive_expansion(expansion):
    for event in (rule.fwer(j) for rule in RULES for j in range(1, rule.analyses + 1)):
        cases = expand(event, [[1], [2], [3]], expansion).cases
        assert (
            total((b.sign, all_of(b.atoms)) for _, found in cases for b in found) == truth(event)
        ).all()


@pytest.mark.parametrize(
    ("expansion", "counts"),
    [("paper", [7, 50, 751]), ("first", [5, 16, 65]), ("compact", [5, 11, 23])],
)
def test_the_number_of_integrals_is_known_before_expansion(expansion, counts):
    for arms, expected in zip((3, 4, 5), counts, strict=True):
        rule = dtlc.SuperiorityDropTheLoser(range(arms, 0, -1))
        jobs = [(rule.phi(j), [range(1, arms + 1)], expansion) for j in range(1, arms + 1)]
        assert sum(count_integrals(*job) for job in jobs) == expected
        assert sum(expand(*job).integrals for job in jobs) == expected


def test_symmetry_counts_orders_that_could_not_be_listed():
    event = dtlc.SuperiorityDropTheLoser(range(14, 0, -1)).psi(14)
    (history,) = histories(event, (tuple(range(1, 15)),))
    assert history.weight == sp.factorial(14)


def test_symbolic_moments_of_unequal_arms_match_sampled_ones():
    sizes, sd, effects = (
        np.array([[30, 70], [10, 25], [40, 50]]),
        np.array([1, 2, 0.5]),
        [0.3, -0.2],
    )
    model = moments.symbolic_arms(moments.any_effects(2), 2)
    values = dict(
        zip(
            [*sum(model.n, model.n_control), model.sd_control, *model.sd, *model.effects],
            [*sizes.ravel(), *sd, *effects],
            strict=True,
        )
    )
    noise = np.random.default_rng(1).standard_normal((10**6, 3, 2)) * sd[:, None]
    means = (noise * np.sqrt(np.diff(sizes, prepend=0))).cumsum(axis=2) / sizes
    variances = sd[:, None] ** 2 / sizes
    z = (means[:, 1:] - means[:, :1] + np.array(effects)[:, None]) / np.sqrt(
        variances[1:] + variances[0]
    )
    samples = {
        forms.Z(1, 1): z[:, 0, 0],
        forms.Z(2, 2): z[:, 1, 1],
        forms.Z(2, 1, 2): z[:, 0, 1] - z[:, 1, 1],
    }
    derived = [[sp.sympify(model.covariance(a, b)).subs(values) for b in samples] for a in samples]
    assert np.abs(np.cov(list(samples.values())) - np.array(derived, dtype=float)).max() < 0.006
    for variable, sample in samples.items():
        assert float(model.mean(variable).subs(values)) == pytest.approx(sample.mean(), abs=0.005)
