"""What a trial measures and what its figures rest on. All that is said of an early outcome."""

from collections.abc import Iterator, Mapping

from dtlc.presentation.blocks import Math, Paragraph, prose
from dtlc.results.wording import an_effect, describe_one, on_scale
from dtlc.runtime.trial import Trial
from dtlc.trial.early import EarlyOutcome
from dtlc.trial.spec import Spec

ETAS, RHO = (Math("η'", r"\eta'"), Math("η0", r"\eta_0")), Math("ρ", r"\rho")
OF_THE_PATIENTS = (
    "The correlation is that of a patient's two outcomes, each taken as a normal score."
)


def _early(spec: Spec) -> EarlyOutcome | None:
    return spec.reads if isinstance(spec.reads, EarlyOutcome) else None


def _reading(spec: Spec) -> str:
    return "The selection reads" if spec.reads.has_cohorts else "The interim analyses read"


def describe_endpoint(spec: Spec) -> str:
    if (early := _early(spec)) is None:
        return describe_one(spec.endpoint, spec.groups)
    return (
        f"{describe_one(spec.endpoint, spec.groups)} {_reading(spec)} an early outcome, with a "
        f"correlation of {early.correlation:g}. {describe_one(early.endpoint, spec.groups)}"
    )


def drawn(spec: Spec) -> str:
    return "patients" if spec.outcomes.are_patients else "statistics"


def basis(spec: Spec) -> list[str]:
    """What the figures take the statistics to be."""
    endpoint, found = spec.endpoint, []
    if spec.outcomes.are_patients:
        can_tie = spec.rule.arms > 1 and endpoint.has_ties
        ties = " Ties for rank are broken at random." if can_tie else ""
        test, guess = endpoint.drawn_words(), spec.calendar.guess
        found.append(f"These figures are for the patients' own outcomes, and {test}.{ties}{guess}")
    elif scale := endpoint.log_scale:
        found.append(
            f"These results rest on a normal approximation to the {scale}. Decide on z: a "
            f"boundary's {endpoint.measure} is only a guide."
        )
    if any(reading.endpoint.assumes_baseline for reading in spec.readings):
        found.append(
            "The sizes count on an analysis that adjusts for the baseline: name its column in "
            "covariates."
        )
    if (scale := spec.reads.early_scale) and not spec.outcomes.are_patients:
        found.append(f"The choice of arms rests on a normal approximation to the early {scale}.")
    if spec.reads.has_cohorts:
        found.append(
            f"The first size counts {spec.units[0]} of the early outcome, and any later one "
            "events of the final outcome, in all the patients of the groups still in the trial."
        )
        found.append(
            OF_THE_PATIENTS
            if spec.pace
            else "Set control_median and the recruitment to have the patients, the months and the "
            "first cohort's share of the events worked out."
        )
    elif not spec.has_one_unit:
        found.append(
            f"The interim sizes count {spec.units[0]} of the early outcome, and the last size "
            f"{endpoint.unit} of the final one."
        )
    return found


def reading_columns(spec: Spec) -> dict[str, list[str]]:
    """For a table with a row for each analysis."""
    found = {"Outcome": [reading.name for reading in spec.readings]} if _early(spec) else {}
    return found if spec.has_one_unit else found | {"Unit": spec.units}


def early_column(spec: Spec, effects: list[float] | None) -> dict[str, list[str]]:
    """For a table with a row for each arm."""
    endpoint = spec.readings[0].endpoint
    return (
        {f"Early {endpoint.measure}": [on_scale(endpoint, e) for e in effects]} if effects else {}
    )


def early_assumptions(spec: Spec) -> str:
    if (early := _early(spec)) is None:
        return ""
    own = early.endpoint
    return (
        f" {_reading(spec)} an early outcome, and the test is of the final outcome of all "
        f"the patients. The best arm is assumed to have {an_effect(own, own.effect)}"
        f"{own.control_words(spec.groups)} on the early outcome, the others "
        f"{an_effect(own, own.uninteresting)}, and the two outcomes a correlation of "
        f"{early.correlation:g}."
    )


def early_null(spec: Spec) -> str:
    words = "The FWER under the global null is at the correlation given, with no early effect."
    return words if _early(spec) else ""


def early_estimates(spec: Spec) -> str:
    words = "With an early outcome there is no unbiased estimate and no conditional power"
    return f"{words}, as both would rest on the correlation." if _early(spec) else ""


def on_outcome(outcome: str | None) -> str:
    return ", on the early outcome" if outcome == "early" else ""


def z_name(outcome: str) -> str:
    return "Early z" if outcome == "early" else "z"


def outcomes_tested(
    spec: Spec, outcome: str | None, columns: Mapping[str, str], test: str
) -> Iterator[str]:
    """For a paper. `outcome` is the last that was read, and `columns` has the data's headings."""
    if early := _early(spec):
        heading = columns.get("early", columns.get("early_time", "early"))
        named = "" if heading.casefold() in ("early", "early_time", "aval") else f", {heading}"
        yield f"{_reading(spec)} an early outcome{named}."
    if outcome != "early":
        if (heading := columns.get("outcome", "outcome")).casefold() != "outcome":
            yield f"The {'final ' if early else ''}outcome was {heading}."
        yield f"The test was {test}."
    if early:
        yield f"On the early outcome, the test was {early.endpoint.test_name(spec.data, False)}."


def scales_in_a_program(spec: Spec) -> list[str]:
    lines = {
        "Effects below are log ratios, with benefit above 0.": spec.endpoint.log_scale,
        "Early effects below are in that outcome's sds.": _early(spec),
        "Effects below are measured from the margin.": spec.endpoint.origin,
    }
    return [line for line, applies in lines.items() if applies]


def early_symbols(spec: Spec) -> Iterator[Paragraph]:
    """For a derivation, as are the next two."""
    later = "a later" if spec.reads.selections else "the last"
    words = (
        f"{_reading(spec)} an early outcome, which is measured in its sds. Its effects are "
        "{} and {}, or {} for arm k. A patient's two outcomes have the correlation {}, so a group "
        f"shared with {later} analysis adds {{}} times the two sds in place of its variance."
    )
    if _early(spec):
        if spec.reads.selections:
            words += (
                " Before survival, it is not the setting correlation, but the figure that gives "
                "the statistics their covariance. A log-rank z is treated as a mean, with a death "
                "for each patient."
            )
        yield Paragraph(prose(words, *ETAS, Math("γk", r"\gamma_k"), RHO, RHO))


def early_values(spec: Spec, trial: Trial) -> Iterator[Math]:
    if early := _early(spec):
        yield equation(RHO, f"{trial.link(0, len(trial.upper) - 1):g}")
        if early.endpoint.target is not None:
            yield from (
                equation(eta, f"{e:.4g}") for eta, e in zip(ETAS, early.own_target, strict=False)
            )


def early_true_values(trial: Trial) -> Iterator[Math]:
    if trial.early:
        yield equation(Math("γ", r"\gamma"), f"({', '.join(f'{e:.4g}' for e in trial.early)})")


def equation(symbol: Math, value: str) -> Math:
    return Math(f"{symbol.text} = {value}", f"{symbol.latex} = {value}")
