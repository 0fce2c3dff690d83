"""Each procedure, by its value of the setting `testing`."""

from dtlc.inference.procedures.closed import ClosedProcedure
from dtlc.inference.procedures.cohorts import CohortProcedure
from dtlc.inference.procedures.combination.procedure import CombinationProcedure
from dtlc.inference.procedures.every_pair import PairProcedure
from dtlc.inference.procedures.planned import Procedure
from dtlc.trial.spec import Spec

PROCEDURES = {"planned": Procedure, "closed": ClosedProcedure, "combination": CombinationProcedure}


def procedure_of(spec: Spec) -> Procedure:
    if not spec.rule.has_control:
        return PairProcedure(spec)
    if spec.testing == "planned" and spec.reads.has_cohorts:
        return CohortProcedure(spec)
    return PROCEDURES[spec.testing](spec)
