"""What a trial's figures rest on: normal theory, or its patients, summed exactly or simulated."""

from dataclasses import dataclass
from typing import ClassVar

from dtlc.runtime.binary import Binary
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.early import OneOutcome


@dataclass(frozen=True)
class NormalTheory:
    reads: OneOutcome
    calendar: Calendar
    name: ClassVar[str] = "approximate"
    are_patients: ClassVar[bool] = False
    has_integrals: ClassVar[bool] = True

    @property
    def sums(self) -> Binary | None:
        """What the integrals are taken over, if not normal statistics."""
        return None

    @property
    def trial_cost(self) -> int:
        return self.reads.final.trial_cost if self.are_patients else 1

    def draw(self, trial: Trial) -> tuple[Population, Draw]:
        return self.reads.draw(trial, self.calendar, self.are_patients)


class SimulatedPatients(NormalTheory):
    name, are_patients, has_integrals = "patients", True, False


class ExactSums(SimulatedPatients):
    has_integrals = True

    @property
    def sums(self) -> Binary | None:
        return self.reads.exact_sums


def choose_outcomes(
    are_patients: bool, reads: OneOutcome, calendar: Calendar, may_sum: bool
) -> NormalTheory:
    if not are_patients:
        return NormalTheory(reads, calendar)
    rule, has_one_size = calendar.rule, calendar.groups.are_equal or calendar.rule.arms == 1
    is_summed = may_sum and reads.exact_sums and has_one_size and rule.has_control
    return (ExactSums if is_summed and not rule.joins else SimulatedPatients)(reads, calendar)
