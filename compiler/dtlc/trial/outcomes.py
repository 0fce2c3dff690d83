"""What a trial's figures rest on: normal theory, or its patients, summed exactly or simulated."""

from dataclasses import dataclass
from typing import ClassVar

from dtlc.runtime.binary import Binary
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Population, known_variance
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.early import EarlyOutcome
from dtlc.trial.endpoints.endpoint import Endpoint


@dataclass(frozen=True)
class NormalTheory:
    endpoint: Endpoint
    early: EarlyOutcome | None
    calendar: Calendar
    name: ClassVar[str] = "approximate"
    are_patients: ClassVar[bool] = False
    has_integrals: ClassVar[bool] = True
    drawn: ClassVar[str] = "statistics"
    exactly: ClassVar[str] = "numerical integration"

    @property
    def when_simulated(self) -> str:
        """The warning, if the figures could have been exact."""
        return "Exact integration is out of reach for {rule}, so its figures come from simulation."

    @property
    def sums(self) -> Binary | None:
        """What the integrals are taken over, if not normal statistics."""
        return None

    @property
    def trial_cost(self) -> int:
        return 1

    def draw(self, trial: Trial) -> tuple[Population, Draw]:
        if self.early is not None and trial.early is not None:
            return self.early.draw(trial, self.endpoint, self.calendar, self.are_patients)
        return self._draw_one(trial, self.calendar)

    def _draw_one(self, trial: Trial, calendar: Calendar) -> tuple[Population, Draw]:
        return calendar.groups.population(trial, 0.0, *trial.effects), known_variance

    def basis(self, calendar: Calendar) -> list[str]:
        """What the figures take the statistics to be."""
        if not (scale := self.endpoint.log_scale):
            return []
        return [
            f"These results rest on a normal approximation to the {scale}. Decide on z: a "
            f"boundary's {self.endpoint.measure} is only a guide."
        ]


class SimulatedPatients(NormalTheory):
    name = drawn = "patients"
    are_patients, has_integrals = True, False
    exactly = "exact sums"

    @property
    def when_simulated(self) -> str:
        if not self.endpoint.exact_sums or self.early:
            return ""
        cause = "are out of reach" if self.has_integrals else "need arms of one size"
        return f"Exact binomial figures {cause} for {{rule}}, so its patients are simulated."

    @property
    def trial_cost(self) -> int:
        return self.endpoint.trial_cost

    def _draw_one(self, trial: Trial, calendar: Calendar) -> tuple[Population, Draw]:
        return self.endpoint.draw(trial, calendar)

    def basis(self, calendar: Calendar) -> list[str]:
        ties = " Ties for rank are broken at random." * (
            calendar.rule.arms > 1 and self.endpoint.has_ties
        )
        test = self.endpoint.test_words()
        return [
            f"These figures are for the patients' own outcomes, and {test}.{ties}{calendar.guess}"
        ]


class ExactSums(SimulatedPatients):
    has_integrals = True

    @property
    def sums(self) -> Binary | None:
        return self.endpoint.exact_sums


def choose_outcomes(
    asked: str | None,
    endpoint: Endpoint,
    has_one_size: bool,
    early: EarlyOutcome | None,
    calendar: Calendar,
) -> NormalTheory:
    if asked == "approximate" or not (asked or endpoint.needs_patients):
        return NormalTheory(endpoint, early, calendar)
    is_exact = endpoint.exact_sums and has_one_size and early is None
    return (ExactSums if is_exact else SimulatedPatients)(endpoint, early, calendar)
