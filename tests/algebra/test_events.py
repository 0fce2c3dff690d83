import numpy as np
import pytest
from hypothesis import given

import dtlc
from dtlc import A, B, C, DtlcError, intersection, union
from dtlc.events.algebra.rewriting import flatten
from random_events import ARMS, RULES, Z, events, truth


def test_events_are_values_whatever_the_order_or_the_names():
    assert A(1, 1) & B(2, 1) == B(2, 1) & A(1, 1) & A(1, 1)
    assert union(ARMS, lambda k: A(k, 1), "k") == union(ARMS, lambda m: A(m, 1), "m")
    assert len({A(1, 1), B(1, 1), A(np.int64(1), 1), A(1, 1, "lower")}) == 3


def test_complements():
    assert (~A(1, 2), ~B(1, 2), ~C(1, 2, 1)) == (B(1, 2), A(1, 2), C(2, 1, 1))
    assert (truth(~(A(1, 1) | B(2, 2))) == ~truth(A(1, 1) | B(2, 2))).all()


def test_nested_indices_of_one_name_are_not_captured():
    best_is_above = union(ARMS, lambda m: A(m, 1) & intersection(ARMS - m, lambda k: C(m, k, 1)))
    assert (truth(best_is_above) == (Z[:, :, 0].max(axis=1) > 0.5)).all()


def test_an_event_prints_as_the_papers_formula():
    event = union([2, 3], lambda m: intersection(ARMS - m, lambda k: C(k, m, 1)), "m1") & A(1, 2)
    assert repr(event) == "⋃[m1 ∈ {2,3}] ⋂[k ∈ {1,2,3} ∖ {m1}] C(k,m1,1) ∩ A(1,2)"
    assert r"\bigcup_{m_{1} \in \{2,3\}}" in event._repr_latex_()


@given(events)
def test_flattening_keeps_the_truth_value(event):
    assert (truth(flatten(event)) == truth(event)).all()


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_a_trial_ends_exactly_once_and_phi_lies_within_nu_within_pwer(rule):
    analyses = range(1, rule.analyses + 1)
    assert (sum(truth(rule.psi(j)).astype(int) for j in analyses) == 1).all()
    for j in analyses:
        phi, nu = truth(rule.phi(j)), truth(rule.nu(j))
        assert not (phi & ~nu).any()
        ends = truth(rule.psi(j)) | rule.superior_arms_leave
        assert not (nu & ~(ends & truth(rule.pwer()))).any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: A(0, 1), "from 1 up"),
        (lambda: A(1, 1.5), "from 1 up"),
        (lambda: A(1, 1, "top"), "'upper' or 'lower'"),
        (lambda: C(2, 2, 1), "with itself"),
        (lambda: A(1, 1) and B(1, 1), "Combine events with &"),
        (lambda: A(1, 1) & True, "Only events"),
        (lambda: union(3, lambda k: A(k, 1)), "as a list"),
        (lambda: dtlc.union_of_sets(ARMS, 2, lambda d: A(d, 1)), "set of arms"),
        (lambda: dtlc.SuperiorityDropTheLoser([2, 3]), "never rise"),
        (lambda: dtlc.Mams(10**6, 2), "at most"),
        (lambda: dtlc.Mams(2, 2).phi(3), "no analysis 3"),
        (lambda: dtlc.compile_event("phi2"), "is not one"),
    ],
)
def test_misuse_is_explained(build, message):
    with pytest.raises(DtlcError, match=message):
        build()
