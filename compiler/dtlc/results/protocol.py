"""The report's words: the sample-size paragraph, the assumptions, and the settings."""

import math
from collections.abc import Sequence

from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import listed, plural, z_value
from dtlc.results import wording
from dtlc.results.calendar import calendar_words, month, people
from dtlc.results.design import Design, guarantees_of
from dtlc.results.guarantees import conditions_of, in_full, provided, reasons, statement
from dtlc.results.outcomes import basis, describe_endpoint, early_assumptions
from dtlc.results.platform import openings
from dtlc.results.procedures import words_for
from dtlc.results.trials import open_totals, setup_of, spec_of, trigger_words


def sample_size_paragraph(design: Design) -> str:
    return " ".join(
        filter(
            None,
            (part(design) for part in (_layout, _tests, _power, _sizes, _calendar, _conditions)),
        )
    )


def sample_size_words(design: Design) -> str:
    """For a document that states the rule and the test by itself."""
    return " ".join(filter(None, (part(design) for part in (_power, _sizes, _calendar))))


def _numbers(values: Sequence[float]) -> str:
    return listed([f"{value:.10g}" for value in values])


def _layout(design: Design) -> str:
    spec, schedule = spec_of(design), spec_of(design).rule.schedule or ()
    names = f" ({listed(spec.names)})" if spec.has_names else ""
    most = "at most " if wording.has_futility(design.lower) else ""
    stages, arms = "", "active arms" if spec.groups.controls else "arms"
    if len(schedule) > 1 and spec.arms > 1:
        stages = f" The stages have {most}{_numbers(schedule)} {arms}."
    rule = (
        f" {wording.describe_course(spec, design.upper, design.lower)}" if len(design.n) > 1 else ""
    )
    control = f" ({spec.data.control})" if "control" in spec.given else ""
    return (
        f"The trial compares {plural(spec.arms, 'treatment')}{names} with "
        f"{spec.groups.described}{control}, in "
        f"{plural(len(design.n), 'stage')}.{wording.describe_margin(spec.endpoint)}{rule}{stages}"
        f"{openings(spec)}{''.join(f' {line}' for line in wording.cautions(spec))}"
    )


def _tests(design: Design) -> str:
    def by_analysis(boundary: Sequence[float]) -> str:
        finite = [(j, z) for j, z in enumerate(boundary, 1) if math.isfinite(z)]
        return listed([f"{z_value(z)} at analysis {j}" for j, z in finite] or ["absent"])

    spec, futility = spec_of(design), ""
    if wording.has_futility(lower := wording.lower_boundaries(spec, design.lower)):
        kind = f"{'' if spec.binding else 'non-'}binding {words_for(spec).lower_name}"
        futility = f" The {kind} boundary is {by_analysis(lower[:-1])}."
    held = guarantees_of(design)[0]
    rate = "PWER is the pairwise" if held.about == "pwer" else "FWER is the family-wise"
    both = f" The two-sided level is {200 * held.level:.3g}%." if spec.sided > held.sided else ""
    closed = f" {words_for(spec_of(design)).definition}".rstrip()
    nominal = f" {wording.describe_nominal(spec_of(design))}".rstrip()
    smaller = enumerate(setup_of(design).stepdown[:-1], 1)
    if sets := [f"for {plural(m, 'arm')}, {by_analysis(row)}" for m, row in smaller]:
        closed += f" Smaller sets have the critical z: {'; '.join(sets[::-1])}."
    return (
        f"With {wording.describe_boundary(spec_of(design))}, the critical z is "
        f"{by_analysis(design.upper)}.{futility}{closed}{nominal} {statement(held)} "
        f"(The {rate} error rate.){both}"
    )


def _allocation(design: Design) -> str:
    spec = spec_of(design)
    arms = f"{_numbers(design.n_arms[0])} per {'active ' if spec.groups.controls else ''}arm"
    if not spec.groups.are_equal:
        rows = zip(spec.names, design.n_arms, strict=True)
        arms = "; ".join(f"{_numbers(row)} on {name}" for name, row in rows)
    if spec.groups.controls:
        arms += f", and {_numbers(design.n_control)} on {spec.groups.each}control"
        arms += " beside each arm" if spec.joins else ""
    if not spec.has_one_unit:
        steps = [
            f"analysis {j} needs {total} {endpoint.unit} of the {name} outcome"
            for j, (total, (name, endpoint)) in enumerate(
                zip(open_totals(design), spec.readings, strict=True), 1
            )
        ]
        return (
            f"In the groups still in the trial, {listed(steps)}. In those units, the planned "
            f"shares are {arms}."
        )
    if design.events is None:
        return f"The cumulative numbers of patients are {arms}."
    shares = f"in proportion to {arms}"
    if spec.allocation.in_total and spec.groups.controls:
        ratios = [f"{ratio / spec.arm_ratio[0]:.3g}:1" for ratio in spec.control_ratio]
        shares = "to control and the active arm in the ratio " + (
            ratios[0] if len(set(ratios)) == 1 else f"{listed(ratios)}, by each analysis in turn"
        )
    return (
        f"{trigger_words(design)} The cumulative numbers of events are {_numbers(design.events)}. "
        f"Patients are allocated {shares}."
    )


def _power(design: Design) -> str:
    spec, endpoint = spec_of(design), spec_of(design).endpoint
    target = wording.an_effect(endpoint, endpoint.effect) + endpoint.control_words(spec.groups)
    if spec.rule.arms > 1:
        target += (
            f", when the other arms have {wording.an_effect(endpoint, endpoint.uninteresting)}"
        )
    kept = design.best_kept if spec.reads.has_cohorts else None
    sizes = _allocation(design) + early_assumptions(spec)
    if not spec.groups.are_equal:
        target += f". That is for {spec.names[design.worst_placed_arm - 1]}, the worst-placed arm"
    return (
        f"{sizes} This gives {design.power:.1%} power to recommend a treatment with {target}."
        + (f" The best arm is chosen with a chance of {kept:.1%}." if kept else "")
        + "".join(f" {reason}" for reason in reasons(guarantees_of(design)[1]))
        + f" {'Higher' if endpoint.direction > 0 else 'Lower'} is better."
        + (f" {basis(spec)[0]}" if spec.outcomes.are_patients else "")
    )


def _sizes(design: Design) -> str:
    if not spec_of(design).has_one_unit:
        return ""
    sizes, unit = design.expected_n, spec_of(design).endpoint.unit
    trial = words_for(spec_of(design)).the_trial
    if min(sizes.values()) > design.max_n - 0.5:
        return f"{trial} needs {design.max_n} {unit}."
    if not spec_of(design).rule.has_control:
        return (
            f"{trial} needs at most {design.max_n} {unit}. It is expected to need "
            f"{sizes['null']:.0f} if the arms are equal, and {sizes['lfc']:.0f} if one has the "
            "target effect."
        )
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
        f", and the analyses are in month{'s' if len(design.times) > 1 else ''} "
        f"{listed([*map(month, design.times)])}."
    )
    if design.first_cohort_share:
        words += (
            f" The first cohort has {people(design.recruited[0])} patients, and gives "
            f"{design.first_cohort_share[-1]:.0%} of the last analysis's events."
        )
    if len(design.times) == 1:
        return words
    return (
        f"{words} If one treatment has the target effect, the trial is expected to recruit "
        f"{design.expected_recruited['lfc']:.0f} and to last "
        f"{month(design.expected_time['lfc'])} months."
    )


def _conditions(design: Design) -> str:
    return provided("The error rate holds only", conditions_of(guarantees_of(design)[0]))


def assumptions(design: Design) -> Table:
    spec, endpoint = spec_of(design), spec_of(design).endpoint
    is_known = not (spec.outcomes.are_patients or endpoint.log_scale)
    statistics = [*["The standard deviations are taken as known."] * is_known, *basis(spec)]
    if endpoint.variance_words and spec.groups.controls and not spec.outcomes.are_patients:
        statistics.append(endpoint.variance_words)
    sd = listed([f"{value:.4g}" for value in endpoint.sd])
    held, power = guarantees_of(design)
    control = in_full(held)
    if held.about == "pwer" and spec.arms > 1:
        control += " The chance of any false claim is the family-wise error, which can be higher."
    elif spec.drops_by_schedule and spec.groups.are_equal and not spec.reads.has_cohorts:
        control += words_for(spec).unequal_arms
    calendar = calendar_words(design, spec.calendar)
    calendar = calendar or "Outcomes are known at each analysis, and none is lost."
    wins = "be left alone"
    if spec.rule.has_control:
        wins = "cross the boundary"
        wins += "" if spec.rule.superior_arms_leave else " and be the best arm left in its trial"
    rows = [
        ["Endpoint", describe_endpoint(spec)],
        [
            "Analysis scale",
            f"Target effect {endpoint.effect:.4g}, uninteresting effect "
            f"{endpoint.uninteresting:.4g}, sd {sd}.",
        ],
        ["Statistics", " ".join(statistics)],
        ["Error rate", f"{control} {wording.describe_binding(spec)}".strip()],
        ["Power", f"The one arm with the target effect must {wins}. {in_full(power)}"],
        ["Conduct", f"{words_for(spec).conduct} {calendar}"],
    ]
    return Table("", ["", ""], rows, is_numeric=False)
