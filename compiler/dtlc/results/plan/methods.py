"""An analysis plan's design, hypotheses, population and test."""

from collections.abc import Iterator, Mapping

from dtlc.inference.rehearsal import Rehearsal
from dtlc.presentation.blocks import Block, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import listed
from dtlc.results import wording
from dtlc.results.outcomes import describe_endpoint
from dtlc.results.platform import openings, platform_words
from dtlc.results.procedures import words_for
from dtlc.results.trials import TrialResult, spec_of
from dtlc.results.wording import describe_level
from dtlc.trial.endpoints.adjusting import policy
from dtlc.trial.endpoints.two_groups import FEWEST
from dtlc.trial.spec import Spec

GAP = "TO COMPLETE"
ESTIMAND = {
    "Population": "the patients whom the question is about",
    "Treatments": "what each group receives",
    "Outcome": "its definition, its unit, and when it is measured",
    "Intercurrent events": "each one, such as stopping treatment, and how it is handled",
}
READINGS = {
    "control": "The control's name",
    "columns": "Columns",
    "arm_codes": "Codes of the groups",
    "event_values": "Values that are an event",
    "no_event_values": "Values that are no event",
    "early_event_values": "Values that are an early event",
    "early_no_event_values": "Values that are no early event",
    "levels": "The categories, in order",
    "missing": "Codes for no value, besides blanks and NA",
}


def gap(what: str) -> str:
    return f"[{GAP}: {what}]"


def design(trial: TrialResult) -> Iterator[Block]:
    spec = spec_of(trial)
    against = (
        "" if not spec.rule.has_control else f" They are compared with {spec.groups.described}."
    )
    yield Paragraph(
        f"{wording.describe_rule(spec)} The arms are "
        f"{listed(spec.names)}.{against}{openings(spec)} "
        f"{platform_words(spec)}".strip()
    )
    yield Paragraph(describe_endpoint(spec))
    yield Paragraph(gap("the method of randomisation, and who is blind"))


def hypotheses(spec: Spec, rehearsal: Rehearsal) -> Iterator[Block]:
    endpoint = spec.endpoint
    measure, null = endpoint.estimand(spec.data)
    at_most, above = ("at most", "above") if endpoint.direction > 0 else ("at least", "below")
    if spec.rule.has_control:
        header = ["Comparison", "Null hypothesis", "Alternative"]
        controls = spec.groups.controls * spec.arms
        rows = [
            [
                f"{name} against {control}",
                f"The {measure} is {at_most} {null:.6g}",
                f"It is {above} {null:.6g}",
            ]
            for name, control in zip(spec.names, controls, strict=False)
        ]
        yield Table("", header, rows, is_numeric=False)
        level = wording.describe_level(spec)
    else:
        yield Paragraph(
            f"For each pair of arms, the null hypothesis is that their {measure} is {null:g}, and "
            "the alternative is that either is better."
        )
        level = describe_level(spec)
    held = rehearsal.guarantees[0]
    if spec.upper:
        level = f"level that the boundaries given have at the planned sizes, {held.level:.3g}"
    rate = {
        "pwer": "The pairwise error rate (PWER) is the chance of a false claim for one given "
        "comparison.",
        "fwer": "The family-wise error rate (FWER) is the chance of any false claim.",
    }[spec.error_rate]
    each = f" Each arm holds a one-sided level of {rehearsal.level:.3g}." if rehearsal.level else ""
    harm = " An arm below minus the boundary is reported as worse, which does not stop the trial."
    yield Paragraph(
        f"{'Higher' if endpoint.direction > 0 else 'Lower'} is better."
        f"{wording.describe_margin(endpoint)} The trial holds {'the' if spec.upper else 'a'} "
        f"{level}. {rate}{each}{harm if spec.sided == 2 and spec.rule.has_control else ''}"
    )
    rows = [[name, gap(what)] for name, what in ESTIMAND.items()]
    given = f", given {listed(spec.data.covariates)}" if spec.data.covariates else ""
    rows.append(["Summary measure", f"The {measure}{given}"])
    yield Table("The estimand", ["Attribute", "In this trial"], rows, is_numeric=False)


def _picked(where: Mapping[str, str]) -> str:
    return listed([f"{key} is {' or '.join(values.split('|'))}" for key, values in where.items()])


def population(spec: Spec) -> Iterator[Block]:
    data = spec.data
    rows = f"the rows in which {_picked(data.where)}" if data.where else "every row of the data"
    early = ""
    if data.early_where:
        early = f" The early outcome is in the rows in which {_picked(data.early_where)}."
    yield Paragraph(
        f"The analysis takes {rows}, with each patient once, in the group that the data give."
        f"{early} "
        f"{gap('the name and definition of this population, such as all who were randomised')}"
    )
    lines = ["A patient with no outcome is counted and reported, and is left out of the test."]
    if spec.rule.analyses > 1:
        lines.append(
            "Patients who enter an arm after its last analysis are counted and reported, and enter "
            "no test or estimate."
        )
    if spec.calendar.counts_events:
        lines.append(
            "Each analysis sees the patients as they stood on its date. Those with no event by "
            "then are censored."
        )
    if data.covariates and data.missing_covariates == "mean":
        lines.append(
            "A missing covariate is given the mean of the patients in that test, or a category of "
            "its own."
        )
    elif data.covariates:
        lines.append("A missing covariate stops the analysis, until it has been filled in.")
    yield Notes(lines)
    given = {label: getattr(data, key) for key, label in READINGS.items() if key in spec.given}
    if given:
        shown = [[label, _as_text(value)] for label, value in given.items()]
        yield Table("How the data are read", ["", ""], shown, is_numeric=False)
    yield Paragraph(gap("the sensitivity analyses, such as for missing outcomes"))


def _as_text(value: str | tuple[str, ...] | Mapping[str, str]) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {own}" for key, own in value.items())
    return value if isinstance(value, str) else ", ".join(value)


def test(spec: Spec, rehearsal: Rehearsal) -> Iterator[Block]:
    data, by_period = spec.data, bool(spec.joins)
    readings = dict(spec.readings)
    for name, endpoint in readings.items():
        yield from [Heading(2, f"The {name} outcome")] if name else []
        both = "the arm, and 0 its control" if spec.rule.has_control else "one arm, and 0 the other"
        formula, legend = endpoint.formula_for(data, by_period)
        yield Paragraph(f"The test is {endpoint.test_name(data, by_period)}. With 1 for {both}:")
        yield Paragraph(formula)
        sign = (
            ""
            if endpoint.direction > 0
            else " The sign of z is changed, so that above 0 is a benefit."
        )
        yield Paragraph(f"{legend}{sign}")
    if data.covariates:
        policies = dict.fromkeys(
            policy(endpoint.regression, data) for endpoint in readings.values()
        )
        coded = f", and for {listed(data.categorical)}" if data.categorical else ""
        yield Paragraph(
            f"There is a term for each category of a covariate that holds text or labels{coded}. "
            f"The rest enter as straight lines. {' '.join(policies)} "
            + gap("the test to be used if the model cannot be fitted")
        )
    if definition := words_for(spec).definition:
        yield Paragraph(definition)
    if spec.test.is_stagewise:
        yield Paragraph("combined z = sum(sqrt(w) * q(1 - p)) / sqrt(sum(w))")
        yield Paragraph(
            "The sums are over the stages so far, w is a stage's weight, p is the set's p-value in "
            "it, and q is the normal quantile. Arms are ranked, and judged for futility, by the z "
            "of all their data."
        )
        if spec.calendar.counts_events:
            modelled = "b / se(b)^2" if data.is_wald else "U"
            score = modelled if data.covariates else "the log-rank score"
            yield Paragraph(
                f"A stage's z is the gain in {score} since the last analysis, over the square root "
                "of the gain in its variance."
                + f" A cohort with under {FEWEST} events has no model, and a z of 0."
                * bool(data.covariates and spec.reads.has_cohorts)
            )
    if lines := wording.cautions(spec):
        yield Paragraph(" ".join(lines))
