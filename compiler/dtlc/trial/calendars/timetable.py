"""The calendar's figures for a result: along the full course, and on average."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Tally
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.calendars.platform import follow_periods, full_course

COURSE_TRIALS = 50_000
Delay = Literal["recruited early", "too few events"]
BY_SCENARIO = ("expected_recruited", "expected_time")


class Scenario(NamedTuple):
    """What is already known of the trial under some effects."""

    trial: Trial
    stop: Sequence[float]
    size: float
    size_error: float


class Average(NamedTuple):
    value: float
    error: float


Play = Callable[[Trial, int | None], Tally]
"""It simulates that many trials, or the number that the settings ask for."""


def timetable(
    calendar: Calendar, trial: Trial, scenarios: Mapping[str, Scenario], play: Play, has_clock: bool
) -> tuple[dict[str, Any], list[Delay]]:
    """The fields of a result, and what is amiss. Each expectation is a mapping by scenario."""
    if trial.joins:
        return _with_late_arms(calendar, trial, scenarios, play), []
    pace, stays, layout = calendar.pace, calendar.full_course(trial), calendar.groups.layout(trial)
    needs = layout.is_open(stays > np.arange(len(trial.upper))[:, None]) * layout.sizes.T
    figures: dict[str, Any] = {}
    if calendar.counts_events:
        figures["events"] = [round(total) for total in needs.sum(axis=1)]
    if pace is None:
        return figures, []
    full, own = calendar.plan(trial, needs)
    by_group = full.recruited[0].T.round(6)
    figures |= own | {
        "recruited": by_group.sum(axis=0).round(6).tolist(),
        "recruited_control": by_group[0].tolist() if layout.controls else None,
        "recruited_arms": by_group[layout.controls :].tolist(),
    }
    if pace.has_months:
        figures["times"] = full.times[0].round(6).tolist()
    means = {
        name: _expected(calendar, pace, one, play, has_clock) for name, one in scenarios.items()
    }
    figures |= _by_scenario(pace, means)
    return figures, [*_delays(figures)]


def _by_scenario(pace: Pace, means: Mapping[str, tuple[Average, Average]]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for i, key in enumerate(BY_SCENARIO[: 1 + pace.has_months]):
        figures[key] = {name: pair[i].value for name, pair in means.items()}
        figures[f"{key}_error"] = max(pair[i].error for pair in means.values())
    return figures


def _with_late_arms(
    calendar: Calendar, trial: Trial, scenarios: Mapping[str, Scenario], play: Play
) -> dict[str, Any]:
    """Events are those of the largest arm, with the controls beside it."""
    if calendar.counts_events:
        return {"events": np.add(max(trial.n), trial.n_control).round().astype(int).tolist()}
    if (pace := calendar.pace) is None:
        return {}

    def expected(known: Scenario) -> tuple[Average, Average]:
        drawn = np.hstack(play(known.trial, COURSE_TRIALS).stays).T
        stays, which = np.unique(drawn, axis=0, return_inverse=True)
        found, bare = (follow_periods(trial, one, stays) for one in (pace, Pace()))
        sizes, each = bare.recruited[-1].sum(axis=1), 1 / (1 - pace.dropout)

        def mean(values: Array, slope: float) -> Average:
            part = _mean((values - slope * sizes)[which.ravel()])
            error = round(part.error, 9) + slope * known.size_error
            return Average(round(part.value + slope * known.size, 9), error)

        months = mean(found.months[-1], each / (pace.accrual or (1.0,))[0])
        return mean(found.recruited[-1].sum(axis=1), each), months

    means = {name: expected(one) for name, one in scenarios.items()}
    return full_course(trial, pace) | _by_scenario(pace, means)


def _delays(figures: Mapping[str, Any]) -> Iterator[Delay]:
    groups = filter(None, [figures["recruited_control"], *figures["recruited_arms"]])
    if len(figures.get("times", [])) > 1 and all(row[0] >= row[-1] - 1e-6 for row in groups):
        yield "recruited early"
    if math.inf in figures.get("expected_time", {}).values():
        yield "too few events"


def _expected(
    calendar: Calendar, pace: Pace, known: Scenario, play: Play, has_clock: bool
) -> tuple[Average, Average]:
    """The patients and the months. Where chance decides who stays, courses are simulated."""
    trial, rule, weights = known.trial, calendar.rule, np.array(known.stop)
    is_alike = len(set(trial.n)) == 1 and (
        not calendar.counts_events or len(set(trial.effects)) == 1
    )
    is_fixed = len(trial.n) == 1 or (rule.schedule is not None and not rule.futility and is_alike)
    if has_clock:
        months, patients = np.hstack(play(trial, None).clocks)
        return _mean(patients), _mean(months)
    if is_fixed:
        stays = np.minimum(calendar.full_course(trial), np.arange(len(weights))[:, None] + 1)
        which = None
    else:
        drawn = np.hstack(play(trial, COURSE_TRIALS).stays).T
        stays, which = np.unique(drawn, axis=0, return_inverse=True)
    found, layout = calendar.courses(trial, stays), calendar.groups.layout(trial)
    sizes = sum(layout.is_open(stays > j) @ layout.added[:, j] for j in range(len(weights)))

    def mean(values: Array, slope: float) -> Average:
        """The expected size is known, so only what it does not explain is averaged."""
        if np.isinf(values).any():
            return Average(math.inf, 0.0)
        rest = values - slope * sizes
        part = Average(float(weights @ rest), 0.0) if which is None else _mean(rest[which.ravel()])
        inherited = known.size_error * float(np.max(values / sizes))
        return Average(round(part.value + slope * known.size, 9), round(part.error, 9) + inherited)

    each = 0.0 if calendar.counts_events else 1 / (1 - pace.dropout)
    months = mean(found.times[:, -1], each / pace.accrual[-1] if pace.accrual else 0.0)
    return mean(found.recruited[:, -1].sum(axis=1), each), months


def _mean(values: Array) -> Average:
    return Average(float(values.mean()), float(values.std()) / math.sqrt(len(values)))
