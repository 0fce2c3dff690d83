"""What the rule said at each analysis so far, and what the committee did."""

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtlc.commands.analyse.continuing import Later, read_went_on
from dtlc.commands.analyse.contrasts import Contrast
from dtlc.commands.analyse.observing import Flags, Observed, Records
from dtlc.commands.analyse.updating import Scheme, with_sizes
from dtlc.compiler.interpreting.deciding import Decisions, decide_analysis
from dtlc.compiler.rules.rule import Rule
from dtlc.errors import DtlcError
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.course import Layout
from dtlc.trial.datasets.cells import Array
from dtlc.trial.spec import Spec


@dataclass(frozen=True)
class Look:
    """One analysis, with a flag or a number for each arm."""

    present: Flags
    z: Array
    kept: Flags
    superior: Flags
    recommended: Flags
    went_on: Flags | None
    """By the setting or the later data, if either tells."""
    tied: Flags
    """The arms whose fate a tie settled."""
    as_planned: Decisions
    """At the planned boundaries."""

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
    observed: Observed
    trial: Trial
    scheme: Scheme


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


def _decide(rule: Rule, z: Array, present: Flags, trial: Trial, lots: Array) -> Decisions:
    """Separate trials become rows of their own."""
    shape, j = (-1, rule.arms), z.shape[1]
    found = decide_analysis(
        rule,
        j,
        z.reshape(*shape, j),
        present.reshape(shape),
        trial.upper,
        trial.lower,
        lots.reshape(shape),
    )
    return Decisions(*(flags.ravel() for flags in found))


def replay(spec: Spec, scheme: Scheme, records: Records) -> History:
    layout, stated = Layout.of(scheme.plan, spec.rule.trials > 1), read_went_on(spec)
    lots = np.random.default_rng(spec.seed).random((spec.rule.analyses, spec.arms))
    z = np.full(lots.T.shape, -np.inf)
    contrasts: list[list[Contrast]] = [[] for _ in spec.names]
    looks, presence = [], [np.ones(spec.arms, dtype=bool)]
    for j in range(records.added.shape[1]):
        present = presence[j]
        for k in np.flatnonzero(present).tolist():
            contrasts[k].append(records.contrast(k, j))
            z[k, j] = contrasts[k][j].z
        is_open = np.vstack([layout.is_open(flags[None], 0) for flags in presence]).T
        sizes = records.sizes(is_open)
        # An interim boundary does not depend on the last one, which is costly to solve for.
        trial = scheme.so_far(sizes)
        if j + 1 == spec.rule.analyses:
            scheme = scheme.fitted(with_sizes(scheme.plan, sizes))
            trial = scheme.update(sizes)
        decide = partial(_decide, as_it_stands(spec.rule, presence), z[:, : j + 1], present)
        later = Later.of(spec, records, layout, j, present)
        ranks = (stated[j] if j < len(stated) else later.shares) + 1e-9 * lots[j]
        decided = decide(trial, ranks)
        went_on = stated[j] if j < len(stated) else later.went_on(decided.kept)
        tied = np.not_equal(decide(trial, lots[j]), decide(trial, -lots[j])).any(axis=0)
        tied = present & np.isin(z[:, j], z[tied, j])
        looks.append(Look(present, z[:, j], *decided, went_on, tied, decide(scheme.plan, ranks)))
        presence.append(looks[-1].onward)
        if not presence[-1].any() or not (
            records.is_followed_up or records.added[:, j + 1 :].any()
        ):
            break
    if len(stated) > len(looks):
        raise DtlcError(
            f"went_on has {len(stated)} analyses, but the data end at analysis {len(looks)}: "
            "remove the later entries."
        )
    if len(looks) < spec.rule.analyses:
        scheme = scheme.fitted(with_sizes(scheme.plan, sizes))
        trial = scheme.update(sizes)
    observed = records.observed(contrasts, is_open)
    return History(looks, as_it_stands(spec.rule, presence), observed, trial, scheme)
