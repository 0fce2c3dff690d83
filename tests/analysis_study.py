"""An opponent for the guarantees that dtlc prints: python tests/analysis_study.py gives its table.

It draws patients, applies the rule by hand, and lets a committee overrule it. From dtlc it takes
only what the public functions return. A hundred thousand calls of analyse would take hours, so
trials with the same sizes share one call's boundaries, and a sample of trials, the closest calls
first, checks that analyse decides as the opponent did.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dtlc

ALPHA, BATCH = 0.025, 10_000


def follows(z, present, kept, upper):
    return kept


def keeps_all(z, present, kept, upper):
    return present


def keeps_two(z, present, kept, upper):
    return present & (z >= np.sort(z, axis=1)[:, [-2]])


def keeps_the_worst_too(z, present, kept, upper):
    """The best arm and the worst, within the schedule."""
    ends = (z == z.max(axis=1, keepdims=True)) | (
        z == np.where(present, z, 99).min(axis=1, keepdims=True)
    )
    return np.where(kept.sum(axis=1, keepdims=True) > 1, ends, kept)


def clears_the_way(z, present, kept, upper):
    """It drops the arms that would keep a leader from stopping the trial."""
    best = z.max(axis=1, keepdims=True)
    return kept & ((z == best) | (best < upper - 1))


@dataclass(frozen=True)
class Case:
    plan: dict
    effects: tuple
    pace: object = 1.0
    """Each stage's patients over those planned: a number, one for each stage, or by group too."""
    committee: Callable = follows
    pipeline: float = 0.2
    """The share of a stage that has entered a group when it is closed."""


class Played(NamedTuple):
    """By [trial, arm], but for the stages' `means[trial, group, stage]`."""

    means: np.ndarray
    stays: np.ndarray
    superior: np.ndarray
    harmful: np.ndarray
    followed: np.ndarray
    closeness: np.ndarray
    missed: dict


class Opponent:
    def __init__(self, case, seed=1):
        self.case, self.random = case, np.random.default_rng(seed)
        self.arms, self.plan = len(case.effects), {"effect": 0.5, "sd": 1} | case.plan
        with warnings.catch_warnings(action="ignore"):
            design = dtlc.evaluate(**self.plan)
        self.planned = np.diff([design.n_control, *design.n_arms], prepend=0)
        self.added = (self.planned * np.array(case.pace)).round().astype(int)
        self.stages, self.bounds = len(design.n), [0.0]

    def draw(self, trials):
        means = np.empty((trials, *self.added.shape))
        for (group, j), n in np.ndenumerate(self.added):
            for done in range(0, trials, BATCH):
                patients = self.random.standard_normal((min(BATCH, trials - done), n), np.float32)
                means[done : done + BATCH, group, j] = patients.mean(axis=1)
        return means + np.array([0, *self.case.effects])[:, None]

    def analyse(self, means, stays):
        """A closed group's pipeline does as well as it could, to tempt the analysis."""
        rows = []
        for group, stay in enumerate([max(stays), *stays]):
            rows += [(group, j + 1, self.added[group, j], means[group, j]) for j in range(stay)]
            waiting = round(self.case.pipeline * self.added[group, stay % self.stages])
            if stay < max(stays) and waiting:
                rows.append((group, stay + 1, waiting, 3.0))
        data = [dict(zip(("arm", "stage", "n_new", "mean"), row, strict=True)) for row in rows]
        with warnings.catch_warnings(action="ignore"):
            try:
                return dtlc.analyse(None, data, **self.plan)
            except dtlc.DtlcError as error:
                if "Set went_on" not in str(error) or self.case.committee is follows:
                    raise
            went_on = [np.flatnonzero(np.array(stays) > j) + 1 for j in range(1, max(stays))]
            return dtlc.analyse(None, data, **self.plan, went_on=went_on)

    def rule(self, z, present, upper, lower, j):
        """The arms that go on, and those found superior."""
        above, name = z > upper, self.plan.get("rule")
        kept = present & (z > lower) & (j + 1 < self.stages)
        if "schedule" in self.plan and j + 1 < self.stages:
            kept &= z >= np.sort(z, axis=1)[:, [-self.plan["schedule"][j + 1]]]
        stop_when = self.plan.get("stop_when", "any" if name == "mams" else "all")
        if stop_when == "each":
            return kept & ~above, above
        goes_on = ~above.any(axis=1) if stop_when == "any" else (kept & ~above).any(axis=1)
        kept &= goes_on[:, None]
        return kept, above & ~kept.any(axis=1, keepdims=True)

    def play(self, trials):
        means, n = self.draw(trials), self.added.cumsum(axis=1)
        overall = (self.added * means).cumsum(axis=2) / n
        estimates, se = overall[:, 1:] - overall[:, :1], np.sqrt(1 / n[1:] + 1 / n[0])
        present, stays = np.ones((trials, self.arms), bool), np.zeros((trials, self.arms), int)
        superior, harmful, alone, jointly = np.zeros((4, trials, self.arms), bool)
        followed, closeness = np.ones(trials, bool), np.full(trials, np.inf)
        for j in range(self.stages):
            stays += present
            upper, lower, *widths = self.ask(means, stays, j)
            z = np.where(present, estimates[..., j] / se[:, j], -np.inf)
            errors = np.abs(estimates[..., j] - self.case.effects) / se[:, j]
            alone |= present & (errors > widths[0])
            jointly |= present & (errors > widths[1])
            kept, found = self.rule(z, present, upper, lower, j)
            onward = self.case.committee(z, present, kept, upper) if j + 1 < self.stages else kept
            # It never overrules a claim, which would only lower the error.
            onward = np.where(found.any(axis=1, keepdims=True), kept, onward)
            followed &= (onward == kept).all(axis=1)
            closeness = np.minimum(closeness, np.abs(z - upper).min(axis=1))
            superior, harmful = superior | found, np.where(present, z < -upper, harmful)
            present = onward
        missed = {"interval": alone, "simultaneous_interval": jointly}
        return Played(means, stays, superior, harmful, followed, closeness, missed)

    def ask(self, means, stays, j):
        """Each trial's boundaries, and its intervals' half-widths in standard errors."""
        found, is_running = np.full((4, len(stays), 1), 99.0), stays.max(axis=1) > j
        is_alike = (self.added[1:] == self.added[1]).all()
        keys = (np.sort(stays) if is_alike else stays) @ (self.stages + 1) ** np.arange(self.arms)
        for key in np.unique(keys[is_running]):
            rows = np.flatnonzero(keys == key)
            result = self.analyse(means[rows[0]], stays[rows[0]])
            arm, n = stays[rows[0]].argmax(), self.added[:, : j + 1].sum(axis=1)
            widths = [
                np.ptp(ends[arm] or [0, np.inf]) / 2 / np.sqrt(1 / n[0] + 1 / n[1 + arm])
                for ends in (result.interval, result.simultaneous_interval)
            ]
            lower = result.lower[j] if result.lower else -np.inf
            found[:, rows, 0] = np.array([result.upper[j], lower, *widths])[:, None]
            self.bounds.append(result.to_dict().get("fwer_bound", 0.0))
        return found

    def agrees(self, played, trial):
        result = self.analyse(played.means[trial], played.stays[trial])
        superior, harmful = (
            (np.flatnonzero(flags[trial]) + 1).tolist()
            for flags in (played.superior, played.harmful)
        )
        sided, figures = self.plan.get("sided", 1), result.to_dict()
        self.bounds.append(figures.get("fwer_bound", 0.0))
        significant = {k + 1 for k, p in enumerate(result.repeated_p) if (p or 1) <= sided * ALPHA}
        return (
            (result.decision, result.superior) == ("stop", superior)
            and result.followed == played.followed[trial]
            and [sum(z is not None for z in row) for row in result.z] == [*played.stays[trial]]
            and (sided == 1 or figures.get("harmful") == harmful)
            and significant >= {*superior, *harmful * (sided == 2)}
            and all(p is None or p > 0 for p in result.repeated_p)
        )


class Figure(NamedTuple):
    value: float
    error: float
    limit: float

    @property
    def holds(self):
        return self.value <= self.limit + 3 * self.error


def rate(flags, limit):
    return Figure(flags.mean(), np.sqrt(limit * (1 - limit) / len(flags)), limit)


def challenge(case, trials, checked):
    """Each rate of failure, beside the most that dtlc promised."""
    opponent = Opponent(case)
    played, null = opponent.play(trials), np.array(case.effects) <= 0
    sample = [*np.argsort(played.closeness)[:checked], *np.argsort(played.followed)[:checked]]
    wrong = np.mean([not opponent.agrees(played, trial) for trial in sample])
    claims = played.superior | (played.harmful & (case.plan.get("sided") == 2))
    if case.plan.get("error_rate") == "fwer":
        error = rate(claims[:, null].any(axis=1), max(ALPHA, *opponent.bounds))
    else:
        error = rate(claims[:, 0], ALPHA * case.plan.get("sided", 1))
    return {
        "error": error,
        "interval": rate(played.missed["interval"][:, 0], 2 * ALPHA),
        "simultaneous": rate(played.missed["simultaneous_interval"].any(axis=1), 2 * ALPHA),
        "decisions": Figure(wrong, 0.0, 0.0),
    }


def biases(trials):
    """Of the last arm's plain and unbiased estimates, each with its standard error."""
    case = Case({"schedule": [3, 2, 1], "n": 40}, (0.1,) * 3, pace=0.7)
    opponent = Opponent(case)
    played, found = opponent.play(trials), []
    for means, stays in zip(played.means, played.stays, strict=True):
        if stays.max() == 3:
            result = opponent.analyse(means, stays)
            found.append([result.estimate[stays.argmax()], result.unbiased[stays.argmax()]])
    errors = np.array(found, dtype=float) - 0.1
    return list(zip(errors.mean(axis=0), errors.std(axis=0) / np.sqrt(len(found)), strict=True))


FWER = {"error_rate": "fwer"}
BINDS = {"binding": True, **FWER}
SELECT = {"rule": "dtl", "schedule": [4, 1], "n": [50, 100], **FWER}
THREE = {"schedule": [3, 2, 1], "n": 30}
MAMS = {"rule": "mams", "arms": 3, "stages": 3, "n": 30}
APART = [[1.0, 0.7], [0.8, 0.7], [1.0, 0.6], [1.2, 0.8]]
CASES = {
    "4:1, FWER, 30% short": Case(SELECT, (0,) * 4, 0.7),
    "4:1, FWER, 30% long": Case(SELECT, (0,) * 4, 1.3),
    "4:1, FWER, last stage 40% short": Case(SELECT, (0,) * 4, [1, 0.6]),
    "3:1, FWER, groups stray apart": Case(SELECT | {"schedule": [3, 1]}, (0,) * 3, APART),
    "3:2:1, FWER, 30% short": Case(THREE | FWER, (0,) * 3, 0.7),
    "3:2:1, FWER, Pocock, one arm works, 30% long": Case(
        THREE | FWER | {"boundary": "pocock"}, (0, 0, 2), 1.3
    ),
    "2:2:1, FWER, futility, one arm harms": Case(
        {"schedule": [2, 2, 1], "boundary": "wang-tsiatis:0.7", "futility": -1, "n": 38, **BINDS},
        (0, -1),
    ),
    "3:2:1, FWER, `any`, keeps the worst too": Case(
        THREE | FWER | {"stop_when": "any"}, (0,) * 3, 0.7, keeps_the_worst_too
    ),
    "3:3:3, FWER, Pocock, drops arms to stop": Case(
        FWER | {"schedule": [3, 3, 3], "n": 30, "boundary": "pocock"}, (0,) * 3, 0.7, clears_the_way
    ),
    "3:1, FWER, keeps two": Case(SELECT | {"schedule": [3, 1]}, (0,) * 3, 0.7, keeps_two),
    "MAMS, FWER, overrules binding futility": Case(
        MAMS | BINDS | {"futility": 1.0}, (0,) * 3, 1.3, keeps_all
    ),
    "MAMS, FWER, `each`, non-binding, keeps all": Case(
        MAMS | FWER | {"stop_when": "each", "binding": False}, (0,) * 3, 0.7, keeps_all
    ),
    "3:2:1, PWER, spending, harmful rivals, 30% long": Case(
        THREE | {"boundary": "spend-pocock", "stop_when": "any"}, (0, -1, -1), [1.3, 1.3, 1.3]
    ),
    "3:2:1, PWER, spending, keeps all": Case(
        THREE | {"boundary": "spend-obf", "stop_when": "any"}, (0, -1, -1), 0.7, keeps_all
    ),
    "One arm, two-sided, 30% short": Case({"arms": 1, "stages": 2, "n": 40, "sided": 2}, (0,), 0.7),
}

if __name__ == "__main__":
    trials, checked = map(int, sys.argv[1:] or (1_000_000, 40))
    for name, case in CASES.items():
        figures = challenge(case, trials, checked)
        cells = [f"{f.value:.4f}{'' if f.holds else ' FAILS'}" for f in figures.values()]
        print(f"| {name} | {figures['error'].limit:.4f} | {' | '.join(cells)} |", flush=True)
    for name, pair in zip(("plain", "unbiased"), biases(50 * checked), strict=True):
        print("Bias of the {} estimate: {:.4f} ± {:.4f}".format(name, *pair))
