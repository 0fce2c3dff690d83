"""What a back end is told, so that it can estimate its cost before any work is done."""

from typing import NamedTuple

from dtlc.runtime.binary import Binary
from dtlc.runtime.trial import Trial


class Workload(NamedTuple):
    """Roughly `passes` evaluations of trials like this one."""

    passes: float
    trial: Trial
    tolerance: float
    schedule: tuple[int, ...] | None
    """The most arms in each stage, where the rule limits them."""
    early_stop: bool
    futility: bool
    superior_arms_leave: bool
    binary: Binary | None = None
    """The endpoint, if the work is on its counts."""
