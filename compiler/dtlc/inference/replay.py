"""What the rule said at each analysis so far, and what the committee did."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dtlc.events.decisions.by_pairs import decide_pairs
from dtlc.events.decisions.by_rank import Decisions, decide_analysis
from dtlc.events.rule import Rule
from dtlc.inference.boundaries import Updater
from dtlc.inference.went_on import LaterData, check_not_past, read_went_on
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec


@dataclass(frozen=True)
class Look:
    """One analysis. The first three are by hypothesis, and the rest by arm."""

    tested: Flags
    z: Array
    crossed: Flags
    """Those that the procedure holds to be above the boundary."""
    present: Flags
    kept: Flags
    superior: Flags
    recommended: Flags
    went_on: Flags | None
    """By the setting or the later data, if either tells."""
    tied: Flags
    """The arms whose fate a tie settled."""
    as_planned: Decisions
    """Had z been held against the planned boundaries."""

    @property
    def onward(self) -> Flags:
        return self.kept if self.went_on is None else self.went_on

    @property
    def was_followed(self) -> bool:
        return bool((self.onward == self.kept).all())


@dataclass(frozen=True)
class History:
    looks: list[Look]
    rule: Rule
    """With the schedule that was in fact followed."""
    records: Records
    contrasts: list[list[Contrast]]
    """For each hypothesis, up to its last analysis."""
    is_open: Flags
    sizes: Array
    """Both by [group, analysis so far]. A size is NaN once its group has left."""
    trial: Trial
    updater: Updater

    def split(self, by_stage: Array) -> tuple[Array, Array]:
        """Each group's total up to its last analysis, and after it."""
        inside = (by_stage[:, : len(self.looks)] * self.is_open).sum(axis=1)
        return inside, by_stage.sum(axis=1) - inside

    @property
    def pipeline(self) -> Array:
        return self.split(self.records.added.n + self.records.added.missing)[1]


def as_it_stands(rule: Rule, presence: list[Flags]) -> Rule:
    """A schedule says how many arms are kept, however many were in fact present."""
    schedule, counts = rule.schedule, [int(flags.sum()) for flags in presence if flags.any()]
    if schedule is None or rule.trials > 1:
        return rule
    planned = schedule[len(counts) - 1]
    if counts[-1] == planned or (counts[-1] < planned and rule.futility):
        return rule
    changed = copy.copy(rule)
    changed.schedule = (*counts, *(min(later, counts[-1]) for later in schedule[len(counts) :]))
    return changed


class Tester(Protocol):
    """What a replay asks of a procedure."""

    updater: Updater

    def advance(self, z: Array, tested: Flags, sizes: Array, /) -> tuple[Trial, Flags]:
        """Take one more analysis. Returns its boundaries, and the hypotheses whose z crosses."""

    def finish(self, trial: Trial, sizes: Array) -> Trial:
        """With the boundaries still to come."""


def replay(spec: Spec, records: Records, tester: Tester) -> History:
    plan = tester.updater.plan
    layout, stated = spec.groups.layout(plan), read_went_on(spec)
    lots = np.random.default_rng(spec.seed).random((spec.rule.analyses, spec.arms))
    z = np.full((len(spec.groups.hypotheses), spec.rule.analyses), -np.inf)
    contrasts: list[list[Contrast]] = [[] for _ in z]
    by_the_rule = decide_analysis if spec.rule.has_control else decide_pairs
    looks, presence = [], [np.ones(spec.arms, dtype=bool)]
    for j in range(records.added.n.shape[1]):
        present, tested = presence[j], spec.groups.tested(presence[j])
        for h in np.flatnonzero(tested).tolist():
            contrasts[h].append(records.contrast(h, j))
            z[h, j] = contrasts[h][j].z
        is_open = layout.is_open(np.array(presence)).T
        sizes = records.sizes(is_open)
        trial, crossed = tester.advance(z[:, j], tested, sizes)
        decide = partial(
            by_the_rule, as_it_stands(spec.rule, presence), j + 1, z[:, : j + 1], present
        )
        judge = partial(decide, trial.upper, trial.lower, crossed=crossed)
        later = LaterData.of(spec, records, layout, j, present)
        ranks = (stated[j] if j < len(stated) else later.shares) + 1e-9 * lots[j]
        decided = judge(ranks)
        went_on = stated[j] if j < len(stated) else later.went_on(decided.kept)
        if went_on is not None and not spec.groups.tested(went_on).any():
            went_on = np.zeros_like(went_on)
        tied = np.asarray(np.not_equal(judge(lots[j]), judge(-lots[j])).any(axis=0))
        if spec.rule.has_control:
            tied = present & np.isin(z[:, j], z[tied, j])
        as_planned = decide(plan.upper, plan.lower, ranks)
        looks.append(Look(tested, z[:, j], crossed, present, *decided, went_on, tied, as_planned))
        presence.append(looks[-1].onward)
        if not presence[-1].any() or not records.go_past(j):
            break
    check_not_past(stated, len(looks))
    rule, trial = as_it_stands(spec.rule, presence), tester.finish(trial, sizes)
    return History(looks, rule, records, contrasts, is_open, sizes, trial, tester.updater)
