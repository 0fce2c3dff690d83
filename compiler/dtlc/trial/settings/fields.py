"""Every setting: its one name, its help, and how its value is read."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dtlc.compiler.rules.catalogue import BUILT_IN, DEFAULT
from dtlc.compiler.rules.rule import MAX_ANALYSES, MAX_ARMS
from dtlc.errors import DtlcError, LimitError
from dtlc.trial.settings import readers, values
from dtlc.trial.settings.rule_choice import read_rule
from dtlc.trial.settings.values import (
    Unreadable,
    each,
    proportion,
    shown,
    whole,
    within,
    word,
)

MAX_TRIALS = 10**9


@dataclass(frozen=True)
class Field:
    read: Callable[[Any], Any]
    help: str
    choices: tuple[str, ...] = ()
    """Every value that it takes, where they are few."""
    examples: tuple[str, ...] = ()


def _one_of(help: str, *names: str, **aliased: Sequence[str]) -> Field:
    return Field(readers.options(*names, **aliased), help, (*names, *aliased))


def _switch(help: str) -> Field:
    return Field(readers.yes_or_no, help, ("true", "false"))


_rate, _relative = readers.chance(1e-9, 1 - 1e-9), readers.positive(1e-6, 1e6)

FIELDS: Mapping[str, Field] = {
    "title": Field(values.text, "Shown in tables and reports."),
    "arms": Field(readers.arms, "Number of active arms, or their names."),
    "schedule": Field(
        each(lambda v: whole(v, 1, MAX_ARMS), ",;:", decimals=False),
        "Active arms in each stage, as 4:2:1; with futility, the most. Default: drop one at a "
        "time.",
    ),
    "rule": Field(read_rule, f"{', '.join(BUILT_IN)}, or your own. Default: {DEFAULT.name}."),
    "stages": Field(
        lambda v: whole(v, 1, MAX_ANALYSES),
        "Analyses: for mams, separate, one arm, and optimise. Default: 3.",
    ),
    "stop_when": _one_of(
        "What stops the trial early. superiority-dtl: all (default) kept arms are above the "
        "boundary, or any is. mams: any (default) is, or each arm leaves as it crosses.",
        "all",
        "any",
        "each",
    ),
    "futility": Field(
        readers.futility,
        "Arms not above it leave: zero, symmetric, triangular, none, or z values. Default: zero "
        "for mams and separate, else none.",
        examples=("zero", "symmetric", "triangular", "none"),
    ),
    "binding": _switch("Whether the error rate counts on futility being obeyed. Default: true."),
    "timing": Field(
        each(readers.positive(1e-12, 1e12, percent=True), ",;:"),
        "Cumulative size of an arm at each analysis, on any scale. Default: 1,2,3,...",
    ),
    "control_ratio": Field(
        each(readers.ratio),
        "Control size over arm size: one number, or one per analysis. Default: 1.",
    ),
    "arm_ratio": Field(
        each(readers.ratio, ",;:"), "Relative size of each active arm. Default: all 1."
    ),
    "alpha": Field(
        readers.chance(1e-8, 0.499), "Significance level. Default: 0.025 for each side."
    ),
    "sided": Field(
        readers.sided, "1 (default), or 2: alpha is two-sided, and half of it is spent on benefit."
    ),
    "error_rate": _one_of(
        "The error held at alpha: pwer (default) or fwer.", pwer=["pairwise"], fwer=["family-wise"]
    ),
    "power": Field(
        readers.chance(1e-8, 0.999999),
        "Power under the least favourable configuration. Default: 0.9.",
    ),
    "boundary": Field(
        readers.boundary,
        "obf (default), pocock, triangular, wang-tsiatis:D, haybittle-peto, spend-obf, "
        "spend-pocock, spend-hsd:G or spend-power:R.",
        examples=("obf", "pocock", "triangular", "wang-tsiatis:0.25", "spend-obf", "spend-pocock"),
    ),
    "stop_at": Field(
        readers.stop_at,
        "Interim analyses that may stop for superiority: a list, all (default) or none.",
    ),
    "effect": Field(readers.effect, "Normal: the difference in means to detect."),
    "uninteresting": Field(readers.effect, "Normal: the largest uninteresting effect. Default: 0."),
    "null_effect": Field(
        readers.effect, "Normal: the difference that the test must rule out (a margin). Default: 0."
    ),
    "t_boundaries": _switch(
        "Normal, with an estimated variance: carry t to z by its p-value. Default: false.",
    ),
    "sd": Field(
        each(readers.positive(1e-30, 1e30)),
        "Normal: one standard deviation, or the control's then each arm's. Default: 1.",
    ),
    "control_rate": Field(_rate, "Binary: the control's rate, as 0.12 or 12%."),
    "rate": Field(_rate, "Binary: the rate to detect."),
    "uninteresting_rate": Field(
        _rate, "Binary: the best uninteresting rate. Default: the control's."
    ),
    "null_rate": Field(
        _rate, "Binary: the rate that the test must rule out (a margin). Default: the control's."
    ),
    "categories": Field(each(proportion), "Ordinal: the control's share in each category."),
    "odds_ratio": Field(_relative, "Ordinal: the odds ratio to detect."),
    "uninteresting_odds_ratio": Field(
        _relative, "Ordinal: the best uninteresting one. Default: 1."
    ),
    "null_odds_ratio": Field(_relative, "Ordinal: the one to rule out (a margin). Default: 1."),
    "hazard_ratio": Field(_relative, "Time to event: the hazard ratio to detect."),
    "uninteresting_hazard_ratio": Field(
        _relative, "Time to event: the best uninteresting one. Default: 1."
    ),
    "null_hazard_ratio": Field(
        _relative, "Time to event: the one to rule out (a margin). Default: 1."
    ),
    "dropout": Field(
        readers.dropout,
        "Share of patients with no outcome. Time to event: the share lost in 12 months. "
        "Default: 0.",
    ),
    "accrual": Field(
        each(readers.positive(1e-3, 1e9)),
        "Patients recruited a month: one number, or one per stage.",
    ),
    "delay": Field(readers.months(0), "Months from a patient's entry to a decision. Default: 0."),
    "control_median": Field(
        readers.months(0.01), "Time to event: the control's median, in months."
    ),
    "accrual_time": Field(readers.months(0.01), "Time to event: the months of recruitment."),
    "follow_up": Field(
        readers.months(0), "Time to event: the months from then to the last analysis."
    ),
    "n": Field(
        readers.sizes,
        "An arm's first-stage size, its cumulative sizes, or a row for each arm (10,20;15,30). "
        "Default: the design's.",
    ),
    "n_control": Field(each(readers.size, decimals=False), "The same for the control."),
    "upper": Field(
        each(readers.upper),
        "Boundaries as z values; inf for none, auto to solve for one. Default: the design's.",
    ),
    "effects": Field(
        each(readers.effect),
        "Each arm's true effect: a difference in means, or a log ratio with benefit above 0. "
        "Default: the least favourable configuration.",
    ),
    "rates": Field(each(_rate), "Binary: each arm's true rate, in place of effects."),
    "control": Field(values.text, "The control's name in a data file. Default: control."),
    "dates": Field(
        readers.dates,
        "Time to event: the date or month of each analysis so far, if no column has it.",
    ),
    "cumulative": _switch("Whether summaries are totals so far. Default: asked for when in doubt."),
    "missing": Field(readers.codes, "Codes for no value, as -99, besides blanks and NA."),
    "decimal": Field(
        readers.decimal, "The decimal mark: . or , Default: as the data show.", (".", ",")
    ),
    "date_order": _one_of("dmy, mdy or ymd. Default: as the data show.", "dmy", "mdy", "ymd"),
    "sheet": Field(values.text, "A workbook's sheet. Default: the visible one with the data."),
    "went_on": Field(
        readers.went_on,
        "The arms that the committee kept at each interim analysis, as 1,3; 3, or none if it "
        "stopped. Default: as the data show.",
    ),
    "minimise": Field(
        readers.objective,
        "The expected size under lfc (default), null or all; max-n; or weights, as lfc=2,max-n=1.",
    ),
    "max_n": Field(readers.size, "The largest size allowed; with a calendar, the most recruited."),
    "smallest_stage": Field(
        readers.size,
        "The fewest that a stage may add to an arm. Default: a tenth of its last size.",
    ),
    "tolerance": Field(
        lambda v: within(v, 1e-10, 1e-2),
        "Error allowed in a probability. Default: 1e-7; 1e-5 past five analyses; 2e-5 for "
        "rectangles.",
    ),
    "method": _one_of(
        "auto (default: cuts where they apply), cuts, rectangles or simulation.",
        "auto",
        "cuts",
        "rectangles",
        "simulation",
    ),
    "trials": Field(lambda v: whole(v, 100, MAX_TRIALS), "Trials in a simulation."),
    "seed": Field(lambda v: whole(v, 0, 2**53 - 1), "Seed of a simulation. Default: 1."),
    "outcomes": _one_of(
        "What the power rests on: approximate (default: normal statistics) or patients (their "
        "own outcomes: exact for binary ones, else simulated).",
        "approximate",
        "patients",
    ),
}

TOPICS = {
    "The trial": "arms schedule rule title",
    "What to detect (give one endpoint)": (
        "effect uninteresting sd control_rate rate uninteresting_rate categories odds_ratio "
        "uninteresting_odds_ratio hazard_ratio uninteresting_hazard_ratio"
    ),
    "Error rates and power": "alpha sided error_rate power outcomes t_boundaries",
    "Margins, for non-inferiority or super-superiority": (
        "null_effect null_rate null_odds_ratio null_hazard_ratio"
    ),
    "Analyses and boundaries": "stages timing boundary stop_at stop_when futility binding",
    "Allocation": "control_ratio arm_ratio",
    "Patients and months": "dropout accrual delay control_median accrual_time follow_up",
    "Given sizes, boundaries and effects": "n n_control upper effects rates",
    "The data": "control dates went_on cumulative missing decimal date_order sheet",
    "The search": "minimise max_n smallest_stage",
    "Computation": "method tolerance trials seed",
}
"""Every setting under its heading, the common ones first."""
TOPIC_OF = {name: topic for topic, names in TOPICS.items() for name in names.split()}

_BY_WORD = {word(name): name for name in FIELDS} | {"minimize": "minimise"}
_OTHER_NAMES = {"samplesize": "n", "delta": "effect", "beta": "power", "sigma": "sd", "k": "arms"}
_ONE_OR_MANY = ("control_ratio", "futility", "sd", "accrual")
_FOR_RATES = {
    name: f" For a binary endpoint, use {rate}."
    for name, rate in {
        "effect": "rate",
        "uninteresting": "uninteresting_rate",
        "effects": "rates",
    }.items()
}


def read_settings(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Settings under their proper names, with checked values. None stands for "not given"."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if word(key) == "rulefile":
            raise DtlcError(
                "rule_file cannot be set in a file, since a file never runs code: remove it, and "
                "give --rule-file."
            )
        if (name := _BY_WORD.get(word(key))) is None:
            meant = _OTHER_NAMES.get(word(key), key)
            hint = values.suggestion(meant, FIELDS) or " Each command's help lists the settings."
            raise DtlcError(f"There is no setting called {shown(key)}.{hint}")
        if name in result:
            raise DtlcError(f"{name} is given twice: keep one.")
        try:
            if value is not None:
                result[name] = FIELDS[name].read(value)
        except Unreadable as reason:
            kind = LimitError if isinstance(reason, values.PastLimit) else DtlcError
            hint = _FOR_RATES.get(name, "") if isinstance(reason, values.UnwantedPercentage) else ""
            raise kind(f"{name} = {shown(value)} {reason}{hint}") from None
        if name in _ONE_OR_MANY and isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value):
            decimal = value.replace(",", ".")
            readers.warn(
                f"{name} = {value} is read as a list of two. For one number, write {decimal}."
            )
    return result
