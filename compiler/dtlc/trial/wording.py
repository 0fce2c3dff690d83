"""Numbers and phrases as a protocol would give them."""

import math
import re
from collections.abc import Sequence

from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.spec import Spec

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


def percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"


def on_scale(endpoint: Endpoint, effect: float) -> str:
    if not math.isfinite(effect):
        return ABSENT
    value = endpoint.natural(effect)
    return percent(value) if endpoint.kind == "binary" else f"{value:.4g}"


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
    if rule.schedule is not None and rule.analyses > 1 and rule.arms > 1:
        text += f" ({':'.join(map(str, rule.schedule))})"
    if spec.rule.options.get("stop_when") == "any":
        text += ", stopping when any arm crosses"
    return in_terms(spec, text[0].upper() + text[1:] + ".")


def describe_boundary(spec: Spec) -> str:
    if spec.upper is not None:
        return "given boundaries"
    if spec.fixed:
        return "partly given boundaries"
    if not spec.stop_at:
        return "one final test"
    name, _, parameter = spec.boundary.partition(":")
    return f"{BOUNDARY_NAMES[name]}{f' ({float(parameter):g})' if parameter else ''} boundaries"


def describe_binding(spec: Spec, is_proved: bool | None) -> str:
    """`is_proved`: whether the global null is known to be the worst case for the FWER."""
    if spec.binding:
        return ""
    held = "The PWER holds whether or not it is obeyed."
    if spec.error_rate == "fwer" and spec.upper is None:
        held = "The FWER is held whether or not it is obeyed."
        if not is_proved:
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
        "binary": f"Binary endpoint with a control rate of {percent(endpoint.control_rate)}",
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
        f"({'higher' if endpoint.direction > 0 else 'lower'} is better).{describe_margin(endpoint)}"
    )


def approximation(endpoint: Endpoint) -> list[str]:
    if endpoint.kind == "normal":
        return []
    scale = "log hazard ratio" if endpoint.kind == "time-to-event" else "log odds ratio"
    return [
        f"These results rest on a normal approximation to the {scale}. Decide on z: a boundary's "
        f"{endpoint.measure} is only a guide."
    ]


def basis(spec: Spec) -> list[str]:
    """What the figures take the statistics to be."""
    endpoint = spec.endpoint
    if not spec.patients:
        return approximation(endpoint)
    test = {
        "binary": "Farrington and Manning's score test"
        if endpoint.origin
        else "the pooled score test",
        "ordinal": "a rank test at the margin" if endpoint.origin else "the rank test with ties",
        "time-to-event": "the log-rank test",
        "normal": "Welch's statistic, "
        + ("carried to z by its p-value" if spec.given.get("t_boundaries") else "taken as z"),
    }[endpoint.kind]
    lots = " Ties for rank go by lot." * (spec.rule.arms > 1 and endpoint.kind != "normal")
    if endpoint.kind == "time-to-event" and spec.pace is None:
        lots += (
            " With no control_median given, recruitment is taken to last one median, and "
            "follow-up half of one."
        )
    return [f"These figures are for the patients' own outcomes, and {test}.{lots}"]


def in_terms(spec: Spec, text: str) -> str:
    """Words about superiority, as a trial with a margin must put them."""
    if spec.endpoint.shift < 0:
        return re.sub(r"\bsuperior", "non-inferior", text)
    if spec.endpoint.shift > 0:
        return re.sub(r"\bsuperior", "super-superior", text)
    return text


def describe_margin(endpoint: Endpoint) -> str:
    if not endpoint.origin:
        return ""
    aim = "non-inferiority" if endpoint.shift < 0 else "super-superiority"
    points = f", a difference of {100 * (endpoint.null_rate - endpoint.control_rate):+.3g} points"
    return (
        f" The test is for {aim}: it must rule out {an_effect(endpoint, 0)}"
        f"{points if endpoint.kind == 'binary' else ''}."
    )


def accuracy(method: str, error: float, size_error: float, trials: int | None, spec: Spec) -> str:
    on_counts, seed = spec.patients, spec.seed
    if method == "simulation":
        return (
            f"By simulation ({trials:,} trials, seed {seed}): the standard error is at most "
            f"{error:.1e} in a probability and {size_error:.2g} in E(N)."
        )
    return (
        f"By {'exact sums' if on_counts else 'numerical integration'} ({method}): the error is "
        f"at most {error:.1e} in a probability "
        f"and {size_error:.1e} in E(N)."
    )
