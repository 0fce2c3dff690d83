"""A trial as a protocol would describe it."""

import math
import re

from dtlc.presentation.phrases import ABSENT, plural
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
CLOSED = (
    "The test is closed: an arm is superior once every set of arms that holds it is rejected. The "
    "FWER is proved, whichever arms a committee keeps and whatever sizes it chooses, if each arm's "
    "ratio to the control does not change in view of the results."
)
SCENARIOS = {"null": "global null", "lfc": "LFC", "all": "all effective"}


def on_scale(endpoint: Endpoint, effect: float) -> str:
    return endpoint.shown(effect) if math.isfinite(effect) else ABSENT


def an_effect(endpoint: Endpoint, effect: float) -> str:
    if math.isinf(effect):
        return "an unboundedly large effect"
    article = "an" if endpoint.measure[0] in "aeiou" else "a"
    return f"{article} {endpoint.measure} of {on_scale(endpoint, effect)}"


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
    if name == "spend":
        return f"error-spending ({parameter.replace(',', ', ')}) boundaries"
    return f"{BOUNDARY_NAMES[name]}{f' ({float(parameter):g})' if parameter else ''} boundaries"


def describe_binding(spec: Spec, is_proved: bool | None) -> str:
    """`is_proved`: whether the global null is known to be the worst case for the FWER."""
    if spec.binding:
        return ""
    held = "The PWER holds whether or not it is obeyed."
    if spec.error_rate == "fwer" and spec.upper is None:
        held = "The FWER is held whether or not it is obeyed."
        if not (is_proved or spec.tests_a_reference):
            held = (
                "The FWER is held if it is always obeyed, and if it is always ignored; a mix of "
                "the two is not covered, though the PWER holds for any."
            )
    return f"Futility is not binding. {held} Power and sizes assume that it is obeyed."


def describe_level(spec: Spec) -> str:
    rate = "closed-test " * spec.is_closed + spec.error_rate.upper()
    if spec.sided == 1:
        return f"one-sided {rate} of {spec.alpha:g}"
    return f"two-sided {rate} of {2 * spec.alpha:g} ({spec.alpha:g} for benefit)"


def describe_endpoint(spec: Spec) -> str:
    if spec.early is None:
        return _endpoint(spec.endpoint)
    return (
        f"{_endpoint(spec.endpoint)} The interim analyses read an early outcome, with a "
        "correlation "
        f"of {spec.early.correlation:g}. {_endpoint(spec.early.endpoint)}"
    )


def _endpoint(endpoint: Endpoint) -> str:
    if endpoint.target is None:
        return endpoint.describe() + "."
    return (
        f"{endpoint.describe()}: target {endpoint.measure} {on_scale(endpoint, endpoint.target)}, "
        f"uninteresting {on_scale(endpoint, endpoint.uninteresting)} "
        f"({'higher' if endpoint.direction > 0 else 'lower'} is better).{describe_margin(endpoint)}"
    )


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
    return (
        f" The test is for {aim}: it must rule out "
        f"{an_effect(endpoint, 0)}{endpoint.margin_words()}."
    )


def basis(spec: Spec) -> list[str]:
    found = spec.outcomes.basis(spec.calendar)
    if spec.early is None:
        return found
    units = spec.early.endpoint.unit, spec.endpoint.unit
    if (scale := spec.early.endpoint.log_scale) and not spec.outcomes.are_patients:
        found.append(f"The interim analyses rest on a normal approximation to the early {scale}.")
    if units != ("patients", "patients"):
        found.append(
            f"The interim sizes count {units[0]} of the early outcome, and the last size "
            f"{units[1]} of the final one. The FWER holds only if the patients seen at an interim "
            "analysis give no more of the final information than its share of the last size."
        )
    return found


def accuracy(method: str, error: float, size_error: float, trials: int | None, spec: Spec) -> str:
    if method == "simulation":
        return (
            f"By simulation ({trials:,} trials, seed {spec.seed}): the standard error is at most "
            f"{error:.1e} in a probability and {size_error:.2g} in E(N)."
        )
    return (
        f"By {spec.outcomes.exactly} ({method}): the error is "
        f"at most {error:.1e} in a probability "
        f"and {size_error:.1e} in E(N)."
    )
