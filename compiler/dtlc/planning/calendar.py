"""A trial's patients and months, with its courses simulated where chance decides them."""

from collections.abc import Callable, Mapping
from typing import Any

from dtlc.engines.problem import Problem
from dtlc.engines.simulated import run, trials_of
from dtlc.planning.caveats import Caveat
from dtlc.planning.setup import Setup
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Tally
from dtlc.trial.calendars.timetable import Scenario, timetable
from dtlc.trial.spec import Spec


def calendar_of(
    spec: Spec,
    setup: Setup,
    scenarios: Mapping[str, Scenario],
    played: Callable[[Trial], Tally] | None = None,
) -> tuple[dict[str, Any], list[Caveat]]:
    """`played` gives the runs that the other figures came from, so that none is played twice."""
    problem, trial = Problem.of(spec), setup.trial

    def play(trial: Trial, trials: int | None) -> Tally:
        trial = setup.correction.applied(trial)
        if played is not None and trials is None:
            return played(trial)
        return run(problem, trial, trials or trials_of(problem), is_search=True)

    has_clock = spec.calendar.counts_events and spec.outcomes.are_patients
    figures, delays = timetable(spec.calendar, trial, scenarios, play, has_clock)
    return figures, [Caveat(delay, figures["times"][0]) for delay in delays]
