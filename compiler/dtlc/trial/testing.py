"""What a trial's test is made of: all the data so far, or each stage's own, combined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, ClassVar, Self

import numpy as np

from dtlc.errors import DtlcError, LimitError
from dtlc.events.rule import Rule
from dtlc.events.rules.reference import claims_need_crossing, has_usual_claims, keeps_the_best
from dtlc.multiplicity.combination import Combination, by_piece, slots_of
from dtlc.multiplicity.playing import CombinedTrials, Resize, shares_of, slots_in, tests_of
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Decide, Resizing
from dtlc.trial.early import OneOutcome
from dtlc.trial.reading_choice import names_early
from dtlc.trial.seamless import TwoCohorts
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import (
    Topic,
    declared,
    one_of,
    setting,
    switch,
    values_for,
)
from dtlc.trial.settings.layout import check_length
from dtlc.trial.settings.values import each, within

MOST_CLOSED, MOST_COMBINED = 8, 16
LEAST_WEIGHT = 0.001
_PLAYING = frozenset({"evaluate", "simulate"})
_tests_of, _has_usual_claims = lru_cache(16)(tests_of), lru_cache(16)(has_usual_claims)


@dataclass(frozen=True, kw_only=True)
class PooledTest:
    """Each analysis tests all the data so far, as the planned and the closed test do."""

    is_stagewise: ClassVar[bool] = False
    is_closed: bool = False

    def defaults(self) -> dict[str, Any]:
        return {"testing": "planned"}

    @property
    def is_simulated(self) -> bool:
        """Whether, under normal theory, the rule's own events cannot give its figures."""
        return False

    def figures(self, trial: Trial) -> dict[str, Any]:
        """What a saved design must hold of it."""
        return {}

    @property
    def resize(self) -> Resize | None:
        return None

    def at_planned_sizes(self) -> Self:
        return self

    def around(self, rule: Rule, trial: Trial, course: Decide) -> Decide:
        """What decides a batch of simulated trials, given the rule's own decisions."""
        return course


@dataclass(frozen=True, kw_only=True)
class CombinationTest(PooledTest):
    is_stagewise = True
    is_closed: bool = True
    is_plain: bool = False
    """Whether, at the planned sizes, its combined z is the z of all the data."""
    hears_dropped: bool = True
    target: float | None = field(default=None, compare=False)

    intersection_test: str = one_of(
        Topic.COMBINATION,
        "Test of a set of arms",
        "The test of a set of arms in one stage: dunnett, simes or bonferroni.",
        ("dunnett", "simes", "bonferroni"),
        default="dunnett",
    )
    weights: Numbers = setting(
        Topic.COMBINATION,
        "Weights",
        each(readers.positive(1e-12, 1e12, percent=True), ",;:"),
        "Each stage's share of the combined test, on any scale. After a selection, survival has "
        "one for each cohort at each analysis.",
        "the planned stages' shares",
    )
    follow_dropped: bool = switch(
        Topic.EARLY,
        "Dropped arms are followed",
        "Combination test: whether a dropped arm's final outcomes enter it.",
        default=False,
    )
    resize_power: float | None = setting(
        Topic.GIVEN,
        "Resize for a power of",
        readers.chance(0.01, 0.999999),
        "Combination test: enlarge the last stage to reach this conditional power.",
        "no resizing",
        commands=_PLAYING,
    )
    resize_limit: float = setting(
        Topic.GIVEN,
        "Resize up to",
        lambda v: within(v, 1, 100),
        "The largest last stage, as a multiple of its plan.",
        default=2.0,
        commands=_PLAYING,
    )
    resize_at: str = one_of(
        Topic.GIVEN,
        "Resize at the effect",
        "The effect at which that power is taken: target or observed.",
        ("target", "observed"),
        usual="target, or observed if there is none",
        commands=_PLAYING,
    )

    @property
    def is_simulated(self) -> bool:
        return not self.is_plain or self.resize is not None

    def defaults(self) -> dict[str, Any]:
        return {"intersection_test": self.intersection_test}

    def weights_in(self, trial: Trial) -> Numbers:
        """Those that are fixed, or else the pieces' planned shares of the patients or events."""
        if self.weights:
            return self.weights
        sizes = np.sum(trial.n, axis=0)
        if not isinstance(trial, TwoCohorts):
            return shares_of(sizes.tolist())
        first = sizes[1:] * trial.shares
        gained = np.diff([first, sizes[1:] - first], prepend=0).T.ravel()
        return shares_of(np.maximum(gained / sizes[-1], LEAST_WEIGHT).cumsum().tolist())

    def figures(self, trial: Trial) -> dict[str, Any]:
        weights = list(self.weights_in(trial))
        return {"weights": weights, "intersection_test": self.intersection_test}

    @property
    def resize(self) -> Resize | None:
        if self.resize_power is None:
            return None
        effect = None if self.resize_at == "observed" else self.target
        return Resize(self.resize_power, self.resize_limit, effect)

    def at_planned_sizes(self) -> Self:
        return replace(self, resize_power=None)

    def around(self, rule: Rule, trial: Trial, course: Decide) -> Decide:
        local = Combination(self.weights_in(trial), by_piece(trial.upper, slots_in(trial)))
        tests = _tests_of(self.intersection_test, trial.null)
        has_own_claims = not _has_usual_claims(rule)
        played = CombinedTrials(local, tests, trial, course, has_own_claims, self.hears_dropped)
        if self.resize is None:
            return played
        return Resizing(played, partial(played.growth, self.resize))


COMBINING = tuple(declared(CombinationTest))
RESIZING = tuple(name for name in COMBINING if name.startswith("resize_"))


def unused_by_test(given: Mapping[str, Any]) -> set[str]:
    """For a form, in which a setting that is not given is empty."""
    if given.get("testing") != "combination":
        return set(COMBINING)
    has_early = names_early({key: value for key, value in given.items() if value})
    return {"binding"} if has_early else {"binding", "follow_dropped"}


def read_test(
    given: Mapping[str, Any], rule: Rule, reads: OneOutcome, filled: Mapping[str, Any]
) -> tuple[PooledTest, dict[str, Any]]:
    """With the settings that follow from it. `filled` has the others' defaults."""
    name = given.get("testing", "planned")
    if name != "combination" and (stray := [key for key in COMBINING if key in given]):
        raise DtlcError(f"{stray[0]} is for testing = combination: set that, or remove it.")
    if name == "planned":
        return PooledTest(), {}
    _check_closure(name, given, rule, reads, filled)
    implied = {"error_rate": "fwer", "tests_a_reference": True}
    if name == "closed":
        return PooledTest(is_closed=True), implied
    return _combination(given, rule, reads, filled), implied | {
        "binding": filled["futility"] == "none"
    }


def _check_closure(
    name: str, given: Mapping[str, Any], rule: Rule, reads: OneOutcome, filled: Mapping[str, Any]
) -> None:
    faults = {
        "needs a control: leave testing out, and set error_rate to fwer": not rule.has_control,
        "is no test for arms that join late: leave testing out, and set error_rate to fwer": (
            rule.joins
        ),
        "holds the FWER: leave error_rate out": given.get("error_rate") == "pwer",
        "is for arms that share a control: change rule": rule.trials > 1,
    }
    if name == "closed":
        sizes, instead = given.get("n_arms", filled["arm_ratio"]), "or set testing = combination"
        faults |= {
            "cannot be used with an early outcome: set testing = combination": reads.are_two,
            "solves the boundaries of every set: set boundary in place of upper": "upper" in given,
            f"needs arms of one planned size and sd: even them out, {instead}": (
                len(set(sizes)) > 1 or len(set(reads.final.sd[1:])) > 1
            ),
            f"needs a rule that is known to keep the best arms: use a built-in one, {instead}": (
                not keeps_the_best(rule)
            ),
            "says itself which arms are superior: use a rule without its own rejects": (
                not has_usual_claims(rule)
            ),
        }
    else:
        faults |= {
            "never has binding futility: remove binding": bool(given.get("binding")),
            "finds no arm superior that is not above the boundary: change the rule's rejects": (
                not claims_need_crossing(rule)
            ),
        }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"testing = {name} {found[0]}.")
    if rule.arms > (most := MOST_CLOSED if name == "closed" else MOST_COMBINED):
        raise LimitError(
            f"testing = {name} tests every set of arms, and its limit is {most} arms: use fewer, "
            "or error_rate = fwer."
        )


def _combination(
    given: Mapping[str, Any], rule: Rule, reads: OneOutcome, filled: Mapping[str, Any]
) -> CombinationTest:
    # The timing, and not the whole sizes, so that no weight depends on a simulated size.
    has_sizes = len(given.get("n", ())) > 1
    sizes = given["n"] if has_sizes else filled["timing"]
    weights = shares_of([*accumulate(given["weights"])] if "weights" in given else sizes)
    if "weights" in given:
        pieces = len(slots_of(rule.analyses, reads.selections))
        each_one = "cohort at each analysis of survival" if reads.selections else "stage"
        check_length("weights", weights, (pieces,), f"one for each {each_one}")
    elif reads.selections or reads.early_n:
        weights = ()
    if "weights" in given and min(weights) < LEAST_WEIGHT:
        raise DtlcError(
            "weights gives a stage under 0.1% of the test: raise it, or drop the stage."
        )
    test = replace(CombinationTest(**values_for(CombinationTest, given)), weights=weights)
    _check_settings(test, given, rule, reads)
    ratios = filled["control_ratio"]
    multiples = [
        *ratios,
        *filled["arm_ratio"],
        *(() if has_sizes else (t / sizes[0] for t in sizes)),
    ]
    is_plain = (
        rule.arms == len(set(ratios)) == 1
        and rule.is_built_in
        and all(float(one).is_integer() for one in multiples)
        and given.keys().isdisjoint(("weights", "n_control"))
        and not reads.selections
    )
    hears_dropped = test.follow_dropped or not reads.are_two
    return replace(test, is_plain=is_plain, hears_dropped=hears_dropped, target=reads.final.target)


def _check_settings(
    test: CombinationTest, given: Mapping[str, Any], rule: Rule, reads: OneOutcome
) -> None:
    is_resized, resizing = test.resize_power is not None, [k for k in RESIZING if k in given]
    is_timed = reads.final.calendar.counts_events and "control_median" in given
    faults = {
        "follow_dropped is for an early outcome: set early_effect, or remove it": (
            "follow_dropped" in given and not reads.are_two
        ),
        f"{min(resizing, default='')} needs resize_power: add it": resizing and not is_resized,
        "resize_power needs an interim analysis: add one": is_resized and rule.analyses == 1,
        "resize_power needs the conditional power, which an early outcome does not give: remove "
        "it": is_resized and reads.are_two,
        "resize_at = target needs a target, such as effect: add it": (
            test.resize_at == "target" and reads.final.target is None
        ),
        "resize_power with control_median needs outcomes = patients, to time the extra events: "
        "set it": is_resized and is_timed and given.get("outcomes") == "approximate",
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"{found[0]}.")
