"""The report's words: the sample-size paragraph, the assumptions, and the settings."""

import math
from collections.abc import Sequence

from dtlc.commands.design.result import Design
from dtlc.commands.results.trials import binding_words, spec_of, trigger_words
from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import listed, plural, z_value
from dtlc.trial import wording
from dtlc.trial.calendars.figures import calendar_words, month, people


def sample_size_paragraph(design: Design) -> str:
    return " ".join(
        filter(None, (part(design) for part in (_layout, _tests, _power, _sizes, _calendar)))
    )


def _numbers(values: Sequence[int]) -> str:
    return listed([str(value) for value in values])


def _layout(design: Design) -> str:
    spec, schedule = spec_of(design), spec_of(design).rule.schedule or ()
    names = f" ({listed(spec.names)})" if spec.has_names else ""
    most = "at most " * spec.rule.futility
    stages = ""
    if len(schedule) > 1 and spec.arms > 1:
        stages = f" The stages have {most}{_numbers(schedule)} active arms."
    rule = f" {wording.in_terms(spec, spec.rule.words)}" if len(design.n) > 1 else ""
    control = f" ({spec.data.control})" * ("control" in spec.given)
    return (
        f"The trial compares {plural(spec.arms, 'treatment')}{names} with "
        f"{spec.groups.described}{control}, in "
        f"{plural(len(design.n), 'stage')}.{wording.describe_margin(spec.endpoint)}{rule}{stages}"
    )


def _tests(design: Design) -> str:
    def by_analysis(boundary: Sequence[float]) -> str:
        finite = [(j, z) for j, z in enumerate(boundary, 1) if math.isfinite(z)]
        return listed([f"{z_value(z)} at analysis {j}" for j, z in finite] or ["absent"])

    futility = (
        f" The {'' if spec_of(design).binding else 'non-'}binding futility boundary is "
        f"{by_analysis(design.lower[:-1])}."
        if design.lower
        else ""
    )
    rate = "pairwise" if design.fwer_max is None else "family-wise"
    error = 100 * (design.fwer_max or design.pwer)
    both = f", which is a two-sided level of {2 * error:.3g}%" * (spec_of(design).sided == 2)
    searched = ""
    if design.fwer_bound is not None and not design.fwer_max_is_proved:
        searched = (
            " That is the largest found by search over the arms' effects; it is proved to be at "
            f"most {100 * design.fwer_bound:.3g}%."
        )
    if design.stepdown is not None:
        sets = [
            f"for {plural(m, 'arm')}, {by_analysis(row)}"
            for m, row in enumerate(design.stepdown[:-1], 1)
        ]
        searched = (
            f" {wording.CLOSED}"
            + f" Smaller sets have the critical z: {'; '.join(sets[::-1])}." * bool(sets)
        )
    return (
        f"With {wording.describe_boundary(spec_of(design))}, the critical z is "
        f"{by_analysis(design.upper)}.{futility} The one-sided {rate} error rate is then "
        f"{error:.3g}%{both}.{searched}"
    )


def _power(design: Design) -> str:
    spec, endpoint = spec_of(design), spec_of(design).endpoint
    arms = f"{_numbers(design.n_arms[0])} per active arm"
    if not spec.groups.are_equal:
        arms = "as tabled below for each active arm"
    target = wording.an_effect(endpoint, endpoint.effect) + endpoint.control_words()
    if spec.rule.arms > 1:
        target += (
            f", when the other arms have {wording.an_effect(endpoint, endpoint.uninteresting)}"
        )
    sizes = (
        f"The cumulative numbers of patients are {arms}, and {_numbers(design.n_control)} on "
        "control."
    )
    if design.events is not None:
        sizes = (
            f"{trigger_words(design)} The cumulative numbers of events are "
            f"{_numbers(design.events)}."
        )
    if spec.early is not None:
        early = spec.early.endpoint
        sizes += (
            " The interim analyses read an early outcome, and the last reads the final outcome of "
            "all the patients. The best arm is assumed to have "
            f"{wording.an_effect(early, early.effect)}"
            f"{early.control_words()} on the early outcome, the others "
            f"{wording.an_effect(early, early.uninteresting)}, and the two "
            f"outcomes a correlation of {spec.early.correlation:g}. The error rate does not rest "
            "on that."
        )
    return (
        f"{sizes} This gives {design.power:.1%} power to recommend a treatment with {target}."
        + f" {'Higher' if endpoint.direction > 0 else 'Lower'} is better."
        + (f" {wording.basis(spec)[0]}" if spec.outcomes.are_patients else "")
    )


def _sizes(design: Design) -> str:
    sizes, unit = design.expected_n, spec_of(design).endpoint.unit
    trial = "If it keeps to its plan, the trial" if spec_of(design).is_closed else "The trial"
    if min(sizes.values()) > design.max_n - 0.5:
        return f"{trial} needs {design.max_n} {unit}."
    return (
        f"{trial} needs at most {design.max_n} {unit}. It is expected to need "
        f"{sizes['null']:.0f} if no treatment works, {sizes['lfc']:.0f} if one has the target "
        f"effect, and {sizes['all']:.0f} if all do."
    )


def _calendar(design: Design) -> str:
    if design.recruited is None:
        return ""
    words = (
        f"{calendar_words(design, spec_of(design).calendar)} At most "
        f"{people(design.recruited[-1])} "
        "patients are recruited"
    )
    if design.times is None:
        return f"{words}.".strip()
    words += (
        f", and the analyses are in month{'s' * (len(design.times) > 1)} "
        f"{listed([*map(month, design.times)])}."
    )
    if len(design.times) == 1:
        return words
    return (
        f"{words} If one treatment has the target effect, the trial is expected to recruit "
        f"{design.expected_recruited['lfc']:.0f} and to last "
        f"{month(design.expected_time['lfc'])} months."
    )


def assumptions(design: Design) -> Table:
    spec, endpoint = spec_of(design), spec_of(design).endpoint
    statistics = wording.basis(spec) or ["The standard deviations are taken as known."]
    if endpoint.variance_words and not spec.outcomes.are_patients:
        statistics.append(endpoint.variance_words)
    sd = listed([f"{value:.4g}" for value in endpoint.sd])
    control = "Each comparison's error is held on its own."
    needs_equal_arms = len(set(spec.rule.schedule or ())) > 1 and spec.groups.are_equal
    if spec.error_rate == "fwer":
        largest, bound = (f"{100 * (p or 0):.3g}%" for p in (design.fwer_max, design.fwer_bound))
        control = f"At any effects, the chance of any false claim is proved to be at most {bound}."
        if not design.fwer_max_is_proved:
            control += f" The largest found by search is {largest}."
        if needs_equal_arms and not spec.is_closed:
            control += (
                " The proof is for arms of one size. If they come to differ, as they do when "
                "outcomes are missing, the analysis holds the level at the worst effects that it "
                "finds, and only a higher bound is proved."
            )
    elif spec.arms > 1:
        control += " The chance of any false claim is the family-wise error, which can be higher."
    rows = [
        ["Endpoint", wording.describe_endpoint(spec)],
        [
            "Analysis scale",
            f"Target effect {endpoint.effect:.4g}, uninteresting effect "
            f"{endpoint.uninteresting:.4g}, sd {sd}.",
        ],
        ["Statistics", " ".join(statistics)],
        ["Error rate", f"{control} {binding_words(design)}".strip()],
        [
            "Power",
            "The one arm with the target effect must cross the boundary"
            + ("." if spec.rule.superior_arms_leave else " and be the best arm left in its trial."),
        ],
        [
            "Conduct",
            (
                "The power assumes that the rule is followed. "
                if spec.is_closed
                else "The rule is followed as written. "
            )
            + (
                calendar_words(design, spec.calendar)
                or "Outcomes are known at each analysis, and none is lost."
            ),
        ],
    ]
    return Table("", ["", ""], rows, is_numeric=False)
