"""What the rule said at each analysis so far, and what the data show was done."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dtlc.analysis.observing import Observed
from dtlc.analysis.updating import Scheme
from dtlc.datasets.cells import Array
from dtlc.interpreting.deciding import decide_analysis
from dtlc.rules.rule import Rule
from dtlc.runtime.trial import Trial
from dtlc.settings.spec import Spec

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Look:
    """One analysis, with a flag or a number for each arm."""

    present: Flags
    z: Array
    kept: Flags
    superior: Flags
    recommended: Flags
    went_on: Flags | None
    """By the later data, if there are any."""
    tied: Flags
    """The arms whose fate a tie settled."""

    @property
    def was_followed(self) -> bool:
        return self.went_on is None or bool((self.went_on == self.kept).all())


@dataclass(frozen=True)
class History:
    looks: list[Look]
    rule: Rule
    """With the schedule that was in fact followed."""
    observed: Observed
    trial: Trial


def as_it_stands(rule: Rule, counts: list[int]) -> Rule:
    """A schedule says how many arms are kept, however many were in fact present."""
    schedule = rule.schedule
    if schedule is None or not (
        counts[-1] > schedule[len(counts) - 1]
        or (counts[-1] < schedule[len(counts) - 1] and not rule.futility)
    ):
        return rule
    changed = copy.copy(rule)
    changed.schedule = (*counts, *(min(planned, counts[-1]) for planned in schedule[len(counts) :]))
    return changed


def replay(spec: Spec, scheme: Scheme, observed: Observed) -> History:
    analyses = max(map(len, observed.contrasts))
    z = np.array(
        [
            [row[j].z if j < len(row) else -np.inf for j in range(analyses)]
            for row in observed.contrasts
        ]
    )
    lots = np.random.default_rng(spec.seed).random((spec.rule.analyses, spec.arms))
    present, looks, counts = np.ones(spec.arms, dtype=bool), [], []
    sizes, rule = observed.sizes.copy(), spec.rule
    for j in range(analyses):
        sizes[-spec.arms :][~present, j:] = np.nan
        # An interim boundary does not depend on the last one, which is costly to solve for.
        trial = scheme.update(sizes) if j + 1 == analyses else scheme.so_far(sizes[:, : j + 1])
        counts.append(int(present.sum()) if spec.rule.trials == 1 else 1)
        rule = as_it_stands(spec.rule, counts)
        later = _in_next_stage(observed, j, present) if j + 1 < analyses else None

        def decide(
            lot: Array,
            j: int = j,
            rule: Rule = rule,
            trial: Trial = trial,
            present: Flags = present,
        ) -> Flags:
            shape = (-1, rule.arms)
            seen = z[:, : j + 1].reshape(*shape, j + 1)
            found = decide_analysis(
                rule,
                j + 1,
                seen,
                present.reshape(shape),
                trial.upper,
                trial.lower,
                lot.reshape(shape),
            )
            return np.array([flags.ravel() for flags in found])

        decided = decide(lots[j] + (0 if later is None else later))
        tied = (decide(lots[j]) != decide(-lots[j])).any(axis=0)
        tied = present & np.isin(z[:, j], z[tied, j])
        kept, superior, recommended = decided
        if later is None and j + 1 < analyses:
            # No one entered after this analysis, so the data cannot show who stayed.
            later = kept if kept.any() else present
        looks.append(Look(present, z[:, j], kept, superior, recommended, later, tied))
        present = present if later is None else later
    stays = sum(look.present * 1 for look in looks)
    contrasts = [row[:stay] for row, stay in zip(observed.contrasts, np.ravel(stays), strict=True)]
    return History(looks, rule, replace(observed, contrasts=contrasts, sizes=sizes), trial)


def _in_next_stage(observed: Observed, j: int, present: Flags) -> Flags | None:
    if observed.recruits is None:
        return np.array([len(row) > j + 1 for row in observed.contrasts])
    entered: Flags = present & observed.recruits[-len(present) :, j + 1 :].any(axis=1)
    return entered if entered.any() else None
