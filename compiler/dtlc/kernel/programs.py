"""Let a loaded Python program use the kernel. Its text stays NumPy's alone."""

import math
from collections.abc import Callable, Sequence
from functools import cache, wraps
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dtlc.kernel.loading import instructions
from dtlc.kernel.tables import bind_power, reads_last_lower
from dtlc.kernel.walking import packed, walks

if TYPE_CHECKING or instructions():
    from dtlc.kernel import _native


def speed_up(module: ModuleType) -> None:
    if not (instructions() and hasattr(module, "Cuts")) or hasattr(module, "Network"):
        return
    module.integrator().walks = walks()
    if hasattr(module, "power_curve"):
        vars(module)["power"] = _direct_power(module)


def _direct_power(module: ModuleType) -> Callable[..., Any]:
    """Plain numbers go straight to the kernel, since Python's checks take longer than a small walk.

    It checks them too, and leaves whatever it does not like to the program's own function.
    """
    rule, own_power = module.rule(), module.power
    plan, events = rule.integrator.plans["phi1"], rule.family("phi")
    takes_lower = rule.futility and not reads_last_lower(plan, len(events))

    @cache
    def plan_for(has_lower: bool, no_upper: tuple[bool, ...]) -> "_native.Plan":
        absent = tuple((not has_lower, flag) for flag in no_upper)
        return packed(bind_power(plan, events, absent)).plan

    @wraps(own_power)
    def power(*arguments: Any, **keywords: Any) -> Any:
        try:
            found = direct(*arguments, **keywords)
        except (TypeError, ValueError, OverflowError):
            found = None
        return own_power(*arguments, **keywords) if found is None else found

    def direct(
        n: object,
        n_control: object,
        upper: Sequence[float],
        effect: object,
        uninteresting: object,
        sd: object = 1.0,
        *,
        lower: Sequence[float] | None = None,
        tolerance: object = module.TOLERANCE,
    ) -> float | None:
        if len(upper) != len(events) or (lower is not None and not takes_lower):
            return None
        bound = plan_for(lower is not None, tuple(map(math.isinf, upper)))
        scalars = effect, uninteresting, sd, tolerance
        return _native.power(
            bound, rule.early_stop, rule.futility, n, n_control, upper, lower, scalars
        )

    return power
