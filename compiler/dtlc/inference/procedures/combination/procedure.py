"""The closed combination test, for planning. `Spec.test` plays it in every simulation."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

from dtlc.engines.goals import control_of
from dtlc.errors import DtlcError
from dtlc.guarantees import claims
from dtlc.guarantees.values import Guarantee
from dtlc.inference.boundaries import Updater
from dtlc.inference.procedures.combination.monitor import CombinationMonitor
from dtlc.inference.procedures.one_arm import OneArm
from dtlc.inference.procedures.planned import Monitor, Procedure, at_level
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.designing import Designer, DesignFigures, with_futility
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records
from dtlc.trial.testing import CombinationTest


class CombinationProcedure(Procedure):
    is_compiled = False

    @property
    def test(self) -> CombinationTest:
        assert isinstance(self.spec.test, CombinationTest)
        return self.spec.test

    @cached_property
    def _one_arm(self) -> Callable[[Numbers], OneArm]:
        return cache(partial(OneArm, self.spec))

    def one_arm(self, trial: Trial) -> OneArm:
        return self._one_arm(self.test.weights_in(trial))

    def bounded(self, null: Trial) -> Trial:
        """Futility is for each arm's z of all its data, and so at the trial's own sizes."""
        spec, one_arm = self.spec, self.one_arm(null)
        fewest = spec.endpoint.fewest_patients
        if spec.outcomes.are_patients and spec.groups.layout(null).added.min() < fewest:
            raise DtlcError(
                f"testing = combination tests each stage alone, which needs {fewest} patients in "
                "each group: enlarge the smallest stage, with timing or n."
            )
        rule = one_arm.rule
        return with_futility(rule, replace(null, upper=one_arm.upper), control_of(spec, rule))

    def described(
        self, designer: Designer, first: int, certain: bool
    ) -> tuple[DesignFigures, Stepdown]:
        """The level is that of each set's test."""
        null, _ = designer.null_trial(first)
        level = self.one_arm(null).error(null.upper)
        return replace(at_level(designer, first, certain, level), pwer=level), []

    def familywise(self, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
        return claims.combination(self.spec, level, self.spec.calendar.counts_events)

    def monitor(self, updater: Updater, stepdown: Stepdown, records: Records) -> Monitor:
        one_arm = self.one_arm(updater.plan)
        return CombinationMonitor(self.spec, updater, records, self.test, one_arm)
