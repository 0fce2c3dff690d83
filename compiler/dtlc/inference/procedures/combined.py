"""The closed combination test, for planning. `Spec.test` plays it in every simulation."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dtlc.engines.goals import control_of
from dtlc.engines.simulated import trials_behind
from dtlc.errors import DtlcError
from dtlc.guarantees import claims
from dtlc.guarantees.values import Guarantee
from dtlc.inference.procedures.combining import CombinationMonitor
from dtlc.inference.procedures.one_arm import OneArm
from dtlc.inference.procedures.planned import Monitor, Procedure
from dtlc.inference.updating import Updater
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.searches.designing import Designer, DesignFigures, with_futility
from dtlc.runtime.trial import Trial
from dtlc.trial.endpoints.records import Records
from dtlc.trial.significance import CombinationTest


class CombinationProcedure(Procedure):
    is_compiled = False

    @property
    def test(self) -> CombinationTest:
        assert isinstance(self.spec.test, CombinationTest)
        return self.spec.test

    @cached_property
    def one_arm(self) -> OneArm:
        return OneArm(self.spec, self.test.weights)

    def bounded(self, null: Trial) -> Trial:
        """Futility is for each arm's z of all its data, and so at the trial's own sizes."""
        spec, rule = self.spec, self.one_arm.rule
        fewest = spec.endpoint.fewest_patients
        if spec.outcomes.are_patients and spec.groups.layout(null).added.min() < fewest:
            raise DtlcError(
                f"testing = combination tests each stage alone, which needs {fewest} patients in "
                "each group: enlarge the smallest stage, with timing or n."
            )
        return with_futility(rule, replace(null, upper=self.one_arm.upper), control_of(spec, rule))

    def described(
        self, designer: Designer, first: int, certain: bool
    ) -> tuple[DesignFigures, Stepdown]:
        """The level is that of each set's test. Patients' outcomes may show it to be passed."""
        designer.outcomes = replace(designer.outcomes, worst_at_global_null=True)
        own = designer.described(first, certain)
        level = largest = self.one_arm.error(self.one_arm.upper)
        if self.spec.outcomes.are_patients:
            played = max(own.fwer_global_null, own.fwer_futility_ignored or 0)
            noise = math.sqrt(level / (trials_behind(designer.outcomes) or math.inf))
            largest = played if played > level + 3 * noise else level
        return replace(own, pwer=level, fwer_max=largest, fwer_bound=largest), []

    def degrees_of_freedom(self, trial: Trial) -> list[float]:
        """Those of one t that varies as much as the stages' do, combined."""
        added, weights = self.spec.groups.layout(trial).added, np.array(self.test.weights)
        own = np.maximum(added[0] + added[1:].min(axis=0) - 2, 1)
        return list((weights.cumsum() / (weights / own).cumsum()).tolist())

    def familywise(self, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
        return claims.combination(self.spec, level, self.spec.calendar.counts_events)

    def monitor(self, updater: Updater, stepdown: Stepdown, records: Records) -> Monitor:
        return CombinationMonitor(self.spec, updater, records, self.test, self.one_arm)
