"""A trial as a protocol would describe it."""

import math
import re
from collections.abc import Mapping, Sequence

from dtlc.presentation.phrases import ABSENT, listed, plural
from dtlc.results.procedures import words_for
from dtlc.runtime.arrays import Flags
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.groups import Groups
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
ERROR_RATES = {"fwer": "family-wise error rate (FWER)", "pwer": "pairwise error rate (PWER)"}
ALIKE = "That the arms left are alike is a reason to stop, and no proof that they are equivalent."
BY_RANK = "An arm that is dropped for its rank has not been shown to be worse."
SCENARIOS = {"null": "global null", "lfc": "LFC", "all": "all effective"}


def on_scale(endpoint: Endpoint, effect: float) -> str:
    return endpoint.shown(effect) if math.isfinite(effect) else ABSENT


def an_effect(endpoint: Endpoint, effect: float) -> str:
    if math.isinf(effect):
        return "an unboundedly large effect"
    article = "an" if endpoint.measure[0] in "aeiou" else "a"
    return f"{article} {endpoint.measure} of {on_scale(endpoint, effect)}"


def lower_boundaries(spec: Spec, lower: Sequence[float] | None) -> list[float]:
    """An inner boundary of 0 is none."""
    return [z if spec.rule.has_control or z > 0 else -math.inf for z in lower or ()]


def scenarios(spec: Spec) -> dict[str, str]:
    """With no control, arms that all have the target effect are the global null again."""
    return {key: name for key, name in SCENARIOS.items() if spec.rule.has_control or key != "all"}


def has_futility(lower: Sequence[float] | None) -> bool:
    """The last analysis's entry is no futility boundary."""
    return max((lower or ())[:-1], default=-math.inf) > -math.inf


def count_arms(spec: Spec) -> str:
    return plural(spec.arms, "active arm" if spec.rule.has_control else "arm")


def describe_rule(spec: Spec) -> str:
    rule = spec.rule
    may_stop = min(spec.upper[:-1], default=math.inf) < math.inf if spec.upper else spec.stop_at
    label = rule.label if may_stop else rule.label.replace("superiority stopping", "no early stop")
    text = f"{label}, {count_arms(spec)}, {plural(rule.analyses, 'analysis')}"
    if rule.schedule is not None and rule.analyses > 1 and rule.arms > 1:
        text += f" ({':'.join(map(str, rule.schedule))})"
    if rule.options.get("stop_when") == "any" and may_stop:
        text += ", stopping when any arm crosses"
    return _with_margin(spec, text[0].upper() + text[1:] + ".")


def describe_course(spec: Spec, upper: Sequence[float], lower: Sequence[float] | None) -> str:
    """What happens at an interim analysis, with no word of a boundary that the trial lacks."""
    rule, interims = spec.rule, range(1, spec.rule.analyses)
    places = {
        "an efficacy": [j for j in interims if upper[j - 1] < math.inf],
        "a futility": [j for j in interims if lower and lower[j - 1] > -math.inf],
    }
    stops, drops = map(bool, places.values())
    words = rule.words
    is_usual = rule.is_built_in and rule.has_control and not rule.joins
    if is_usual and (stops, drops) != (rule.early_stop, rule.futility):
        words = _course(spec, stops, drops)
    for kind, looks in places.items():
        if 0 < len(looks) < len(interims):
            which = "analysis {} has" if len(looks) == 1 else "analyses {} have"
            words += f" Of the interim analyses, only {which} {kind} boundary.".format(
                listed([*map(str, looks)])
            )
    if spec.reads.selections and rule.analyses > 2 and rule.is_built_in:
        words = (
            f"The first analysis selects on the early outcome, and the rest read survival. {words}"
        )
    return _with_margin(spec, words)


def _course(spec: Spec, stops: bool, drops: bool) -> str:
    rule, steps = spec.rule, []
    if drops:
        steps.append("an arm that is not above the futility boundary is dropped")
    if spec.drops_by_schedule:
        steps.append("only the arms with the highest test statistics go on, up to the schedule")
    if stops and spec.ends_arm_by_arm:
        steps.append("an arm above the efficacy boundary leaves as superior")
    elif stops:
        needs_all = rule.schedule and rule.arms > 1 and "stop_when" not in rule.options
        which = "every arm that is kept" if needs_all else "any arm"
        steps.append(f"the trial stops for superiority if {which} lies above the boundary")
    last = "" if stops else " Only the last analysis tests for superiority."
    return f"At each interim analysis {', and '.join(steps or ['every arm goes on'])}.{last}"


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


def describe_binding(spec: Spec) -> str:
    line = f"{words_for(spec).futility} is not binding. Power and sizes assume that it is obeyed."
    return "" if spec.binding else line


def cautions(spec: Spec) -> list[str]:
    """What a reader might take a trial with no control to have shown."""
    if spec.rule.has_control:
        return []
    return [ALIKE] * (spec.futility != "none") + [BY_RANK] * bool(spec.rule.schedule)


def describe_level(spec: Spec, in_full: bool = False) -> str:
    name = ERROR_RATES[spec.error_rate] if in_full else spec.error_rate.upper()
    rate = words_for(spec).level + name
    if spec.sided == 1:
        return f"one-sided {rate} of {spec.alpha:g}{nominally(spec)}"
    benefit = f" ({spec.alpha:g} for benefit)" if spec.rule.has_control else ""
    return f"two-sided {rate} of {2 * spec.alpha:g}{benefit}{nominally(spec)}"


def nominally(spec: Spec) -> str:
    return f" (nominal level {spec.sided * spec.nominal:g})" if spec.nominal < spec.alpha else ""


def describe_nominal(spec: Spec, is_analysis: bool = False) -> str:
    if spec.nominal == spec.alpha:
        return ""
    nominal, alpha = (spec.sided * level for level in (spec.nominal, spec.alpha))
    words = f"The boundaries are solved at a nominal level of {nominal:g}"
    if "nominal_alpha" not in spec.given:
        words += f", since at {alpha:g} this test's true error rate would be too high"
    more = (
        f" Compare adjusted p-values with {nominal:g}; the adjusted intervals are widened to match."
    )
    return f"{words}.{more if is_analysis else ''}"


def describe_one(endpoint: Endpoint, groups: Groups) -> str:
    if endpoint.target is None:
        return endpoint.describe(groups) + "."
    return (
        f"{endpoint.describe(groups)}: "
        f"target {endpoint.measure} {on_scale(endpoint, endpoint.target)}, "
        f"uninteresting {on_scale(endpoint, endpoint.uninteresting)} "
        f"({'higher' if endpoint.direction > 0 else 'lower'} is better).{describe_margin(endpoint)}"
    )


def named(spec: Spec, flags: Flags) -> str:
    return listed(
        [name for name, flag in zip(spec.names, flags, strict=True) if flag] or ["no arm"]
    )


def superior(spec: Spec) -> str:
    """What an arm that crosses is found to be."""
    if spec.endpoint.shift == 0:
        return "superior"
    return "non-inferior" if spec.endpoint.shift < 0 else "super-superior"


def _with_margin(spec: Spec, words: str) -> str:
    """A rule, which may be the user's own, describes itself and knows of no margin."""
    return re.sub(r"\bsuperior", superior(spec), words)


def unadjusted(spec: Spec) -> str:
    """A figure that does not allow for the design is not "unadjusted" if it has covariates."""
    return "fixed-sample" if spec.data.covariates else "unadjusted"


def describe_margin(endpoint: Endpoint) -> str:
    if not endpoint.origin:
        return ""
    aim = "non-inferiority" if endpoint.shift < 0 else "super-superiority"
    return (
        f" The test is for {aim}: it must rule out "
        f"{an_effect(endpoint, 0)}{endpoint.margin_words()}."
    )


def checked(errors: Mapping[str, float], trials: int, spec: Spec) -> str:
    """Of a design that simulated patients confirmed or corrected."""
    rate = f", {errors['error_rate']:.1e} in the error rate" if "error_rate" in errors else ""
    return (
        f"By integration, confirmed or corrected by simulated patients ({trials:,} trials, seed "
        f"{spec.seed}): the standard error is {errors['power']:.1e} in the power{rate}, "
        f"{errors['stop']:.1e} in other probabilities and {errors['expected_n']:.2g} in E(N)."
    )


def accuracy(method: str, error: float, size_error: float, trials: int | None, spec: Spec) -> str:
    if method == "simulation":
        return (
            f"By simulation ({trials:,} trials, seed {spec.seed}): the standard error is at most "
            f"{error:.1e} in a probability and {size_error:.2g} in E(N)."
        )
    how = "exact sums" if spec.outcomes.sums else "numerical integration"
    return (
        f"By {how} ({method}): the error is at most {error:.1e} in a probability "
        f"and {size_error:.1e} in E(N)."
    )
