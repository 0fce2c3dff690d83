"""Random events over three arms and three analyses, and statistics to try them on."""

import numpy as np
from hypothesis import strategies as st

import dtlc
from dtlc import A, B, C, arm_set, intersection, union, union_of_sets
from dtlc.events.algebra.interpreter import holds
from support import DroppedArmToo

ARMS = arm_set([1, 2, 3])
UPPER, LOWER, NULL = [0.5, 0.2, 0.4], [-0.6, -0.3, 0.0], {2}
Z = np.random.default_rng(3).standard_normal((3000, 3, 3))
RULES = [
    dtlc.SuperiorityDropTheLoser([3, 2, 1]),
    dtlc.SuperiorityDropTheLoser([3, 1]),
    dtlc.SuperiorityDropTheLoser([3, 2]),
    dtlc.DropTheLoser([3, 2, 1]),
    DroppedArmToo([3, 2, 1]),
    dtlc.Mams(3, 3),
    dtlc.Mams(3, 2, stop_when="each"),
    dtlc.SuperiorityDropTheLoser([3, 2, 2], stop_when="any"),
    dtlc.SuperiorityDropTheLoser([3, 2], futility=True),
]
RULE_EVENTS = [
    getattr(rule, family)(j)
    for rule in RULES
    for family in ("phi", "psi", "nu", "present")
    for j in range(1, rule.analyses + 1)
] + [rule.pwer() for rule in RULES]


def truth(event):
    return holds(event, Z, UPPER, LOWER, NULL)


def lowest_then(test, i, j):
    return union(ARMS, lambda m: intersection(ARMS - m, lambda k: C(k, m, i) & test(k, j)))


def highest_then(test, i, j):
    return union(ARMS, lambda m: intersection(ARMS - m, lambda k: C(m, k, i)) & test(m, j))


def two_of(test, j):
    return union_of_sets(ARMS, 2, lambda pair: intersection(pair, lambda k: test(k, j)))


arm, analysis, test = st.integers(1, 3), st.integers(1, 3), st.sampled_from([A, B])
leaves = st.one_of(
    st.builds(
        lambda t, k, j, b: t(k, j, b), test, arm, analysis, st.sampled_from(["upper", "lower"])
    ),
    st.builds(lambda arms, j: C(*arms[:2], j), st.permutations([1, 2, 3]), analysis),
    st.builds(
        lambda f, t, j: f(ARMS, lambda k: t(k, j)),
        st.sampled_from([union, intersection]),
        test,
        analysis,
    ),
    st.builds(lowest_then, test, analysis, analysis),
    st.builds(highest_then, test, analysis, analysis),
    st.builds(two_of, test, analysis),
)
own_events = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.builds(lambda a, b: a & b, inner, inner),
        st.builds(lambda a, b: a | b, inner, inner),
        st.builds(lambda a: ~a, inner),
    ),
    max_leaves=4,
)
events = st.one_of(own_events, own_events, st.sampled_from(RULE_EVENTS))
