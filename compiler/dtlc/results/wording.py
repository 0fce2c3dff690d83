"""Numbers and phrases as a protocol would give them."""

import math
from collections.abc import Sequence

from dtlc.settings.endpoints import Endpoint
from dtlc.settings.spec import Spec

BOUNDARY_NAMES = {
    "obf": "O'Brien-Fleming",
    "pocock": "Pocock",
    "triangular": "triangular",
    "wang-tsiatis": "Wang-Tsiatis",
    "haybittle-peto": "Haybittle-Peto",
    "spend-obf": "O'Brien-Fleming-type spending",
    "spend-pocock": "Pocock-type spending",
    "spend-hsd": "Hwang-Shih-DeCani spending",
    "spend-power": "power-family spending",
}
SCENARIOS = {"null": "global null", "lfc": "LFC", "all": "all effective"}
ABSENT = "none"


def chance(value: float) -> str:
    return f"{value:.4f}"


def small_chance(value: float) -> str:
    """For error rates and p-values, whose first digits matter however small they are."""
    return f"{value:.4f}" if value >= 0.001 or value == 0 else f"{value:.2g}"


def z_value(value: float) -> str:
    return f"{value + 0.0:.3f}" if math.isfinite(value) else ABSENT


def nominal_p(z: float, sided: int = 1) -> str:
    if not math.isfinite(z):
        return ABSENT
    return small_chance(sided * math.erfc((z if sided == 1 else abs(z)) / math.sqrt(2)) / 2)


def on_scale(endpoint: Endpoint, effect: float) -> str:
    if not math.isfinite(effect):
        return ABSENT
    value = endpoint.natural(effect)
    return f"{100 * value:.3g}%" if endpoint.kind == "binary" else f"{value:.4g}"


def an_effect(endpoint: Endpoint, effect: float) -> str:
    if math.isinf(effect):
        return "an unboundedly large effect"
    article = "an" if endpoint.kind == "ordinal" else "a"
    return f"{article} {endpoint.measure} of {on_scale(endpoint, effect)}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count:,} {noun.replace('sis', 'se')}s"


def describe_rule(spec: Spec) -> str:
    rule = spec.rule
    text = f"{rule.label}, {plural(spec.arms, 'active arm')}, {plural(rule.analyses, 'analysis')}"
    if rule.schedule is not None and rule.analyses > 1:
        text += f" ({':'.join(map(str, rule.schedule))})"
    if spec.rule.options.get("stop_when") == "any":
        text += ", stopping when any arm crosses"
    return text[0].upper() + text[1:] + "."


def describe_boundary(spec: Spec) -> str:
    if spec.upper is not None:
        return "given boundaries"
    if not spec.stop_at:
        return "one final test"
    name, _, parameter = spec.boundary.partition(":")
    return f"{BOUNDARY_NAMES[name]}{f' ({float(parameter):g})' if parameter else ''} boundaries"


def describe_binding(spec: Spec) -> str:
    if spec.binding:
        return ""
    held = "The PWER holds whether or not it is obeyed."
    if spec.error_rate == "fwer" and spec.upper is None:
        held = "The FWER is held whether or not it is obeyed."
        if not spec.rule.worst_at_global_null:
            held = (
                "The FWER is held if it is always obeyed, and if it is always ignored; a mix of "
                "the two is not covered, though the PWER holds for any."
            )
    return f"Futility is not binding. {held} Power and sizes assume that it is obeyed."


def describe_level(spec: Spec) -> str:
    rate = spec.error_rate.upper()
    if spec.sided == 1:
        return f"one-sided {rate} of {spec.alpha:g}"
    return f"two-sided {rate} of {2 * spec.alpha:g} ({spec.alpha:g} for benefit)"


def describe_endpoint(spec: Spec) -> str:
    endpoint = spec.endpoint
    sd = listed([f"{value:g}" for value in endpoint.sd])
    basis = {
        "normal": f"Normal endpoint with sd {sd}"
        + (" (control first)" if len(endpoint.sd) > 1 else ""),
        "binary": f"Binary endpoint with a control rate of {on_scale(endpoint, 0)}",
        "ordinal": "Ordinal endpoint with proportional odds",
        "time-to-event": (
            "Time-to-event endpoint with proportional hazards, in which sizes count events"
        ),
    }[endpoint.kind]
    if endpoint.target is None:
        return basis + "."
    return (
        f"{basis}: target {endpoint.measure} {on_scale(endpoint, endpoint.target)}, uninteresting "
        f"{on_scale(endpoint, endpoint.uninteresting)} "
        f"({'higher' if endpoint.direction > 0 else 'lower'} is better)."
    )


def approximation(endpoint: Endpoint) -> list[str]:
    if endpoint.kind == "normal":
        return []
    scale = "log hazard ratio" if endpoint.kind == "time-to-event" else "log odds ratio"
    return [
        f"These results rest on a normal approximation to the {scale}. Decide on z: a boundary's "
        f"{endpoint.measure} is only a guide."
    ]


def optimism(endpoint: Endpoint) -> list[str]:
    """The binary approximation takes every group's variance at the control's rate."""
    if endpoint.kind != "binary":
        return []
    rate = endpoint.natural(endpoint.effect)
    ratio = 1 / (rate * (1 - rate) * endpoint.sd[0] ** 2)
    if ratio < 1.2:
        return []
    return [
        f"At the target rate the log odds have {ratio:.1f} times the variance assumed, so the true "
        "power is likely to be lower: check it with dtlc simulate --outcomes patients."
    ]


def accuracy(method: str, error: float, size_error: float, trials: int | None, seed: int) -> str:
    if method == "simulation":
        return (
            f"By simulation ({trials:,} trials, seed {seed}): the standard error is at most "
            f"{error:.1e} in a probability and {size_error:.2g} in E(N)."
        )
    return (
        f"By numerical integration ({method}): the error is at most {error:.1e} in a probability "
        f"and {size_error:.1e} in E(N)."
    )
