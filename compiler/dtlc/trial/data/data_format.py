"""The settings that say how a trial's data are written down."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from dtlc.errors import DtlcError
from dtlc.trial.settings import readers, values
from dtlc.trial.settings.declaring import Topic, one_of, setting, switch

DATA = Topic.DATA
LISTS_OF_VALUES = (
    *("event_values", "no_event_values", "early_event_values", "early_no_event_values"),
    *("levels", "missing"),
)


@dataclass(frozen=True)
class DataFormat:
    """What is None is taken from the data, and asked for when they leave doubt."""

    control: str = setting(
        DATA, "Control", values.text, "The control's name in a data file.", default="control"
    )
    columns: Mapping[str, str] = setting(
        DATA,
        "Columns",
        readers.pairs,
        "Which column plays which part, as arm=rx,time_days=time,event=status. An id may be "
        "several columns, as id=site+number, or id=none.",
        "by name",
        default={},
    )
    arm_codes: Mapping[str, str] = setting(
        DATA,
        "Arms' codes",
        readers.pairs,
        "The group that each code or label in the data stands for, as 0=control,1=High,2=Low.",
        "by label, name or number",
        default={},
    )
    where: Mapping[str, str] = setting(
        DATA,
        "Rows",
        lambda value: readers.pairs(value, readers.BLANK),
        "The rows to use, as PARAMCD=OS,ITTFL=Y. A|B takes either, and blank takes empty cells.",
        "all",
        default={},
    )
    early_where: Mapping[str, str] = setting(
        DATA,
        "Early rows",
        lambda value: readers.pairs(value, readers.BLANK),
        "Where an early outcome before survival has rows of its own: those rows, as PARAMCD=PFS.",
        "the other of two values of PARAMCD",
        default={},
    )
    early_event_values: tuple[str, ...] = setting(
        DATA,
        "Early event values",
        readers.codes,
        "As event_values, for an early outcome, as CR,PR.",
        "1, yes or TRUE; with no time to event, event_values",
        default=(),
    )
    early_no_event_values: tuple[str, ...] = setting(
        DATA,
        "Early no-event values",
        readers.codes_or_blank,
        "As no_event_values, beside early_event_values, as SD,PD,NE.",
        "all but early_event_values",
        default=(),
    )
    event_values: tuple[str, ...] = setting(
        DATA,
        "Event values",
        readers.codes,
        "The values that mean an event.",
        "1, yes or TRUE",
        default=(),
    )
    no_event_values: tuple[str, ...] = setting(
        DATA,
        "No-event values",
        readers.codes_or_blank,
        "The values that mean no event; blank for an empty cell.",
        "0, no or FALSE; or all but event_values",
        default=(),
    )
    levels: tuple[str, ...] = setting(
        DATA,
        "Levels",
        readers.codes,
        "Ordinal: the outcome's labels, in the order of categories.",
        "1, 2, 3 and so on",
        default=(),
    )
    strata: tuple[str, ...] = setting(
        DATA, "Strata", readers.codes, "Columns to stratify the test by.", default=()
    )
    cluster: str | None = setting(
        DATA,
        "Clusters",
        values.text,
        "none, if the patients are independent though a column looks like clusters.",
        "asked for when in doubt",
    )
    covariates: tuple[str, ...] = setting(
        DATA,
        "Covariates",
        readers.codes,
        "Columns of baseline values, for which the endpoint's usual model adjusts the test.",
        default=(),
    )
    categorical: tuple[str, ...] | None = setting(
        DATA,
        "Categorical covariates",
        readers.codes_or_none,
        "The covariates whose numbers are codes for categories, or none.",
        "those that hold text or labels",
    )
    missing_covariates: str | None = one_of(
        DATA,
        "Missing covariates",
        "refuse; or mean, which gives a missing number the mean of the patients in its test, and "
        "makes a missing category one more.",
        ("refuse", "mean"),
        usual="refuse",
    )
    adjusted_test: str = one_of(
        DATA,
        "Adjusted test",
        "With covariates: the score test, or for a measurement a variance for each group; or wald, "
        "the model's own test, for a plan that names it.",
        ("score", "wald"),
        default="score",
    )
    confidence: float = setting(
        DATA,
        "Confidence",
        readers.chance(0.5, 0.99999),
        "Of your own intervals, lower to upper.",
        default=0.95,
    )
    z_sign: str | None = one_of(
        DATA,
        "Sign of z",
        "Whether your own z, given alone, has the sign of the estimate, or has benefit above 0.",
        ("estimate", "benefit"),
        usual="asked for",
    )
    dates: tuple[str, ...] = setting(
        DATA,
        "Dates",
        readers.dates,
        "Time to event: the date or month of each analysis so far, if no column has it. With "
        "joins, and any endpoint: the end of each period.",
        default=(),
    )
    opens: tuple[str, ...] = setting(
        DATA,
        "Openings",
        readers.dates,
        "With joins: the date or month on which each arm opened, or 0 for the start.",
        "a late arm's first patient",
        default=(),
    )
    went_on: tuple[tuple[str, ...], ...] = setting(
        DATA,
        "Arms kept",
        readers.went_on,
        "The arms that the committee kept at each interim analysis, as 1,3; 3, or none if it "
        "stopped.",
        "as the data show",
        default=(),
    )
    reasons: tuple[str, ...] = setting(
        DATA,
        "Reasons",
        readers.reasons,
        "Why the committee departed from the rule at each analysis, as 'none; liver toxicity' or "
        "'2: liver toxicity'.",
        default=(),
    )
    n_to_come: int | None = setting(
        DATA,
        "Patients to come",
        readers.size,
        "Closed test: the patients that each arm would add by the end, for a what-if.",
        "as planned",
    )
    cumulative: bool | None = switch(
        DATA,
        "Cumulative",
        "Whether summaries, or the estimates for a combination test, are of all the data so far.",
        usual="asked for when in doubt",
    )
    missing: tuple[str, ...] = setting(
        DATA,
        "Missing",
        readers.codes,
        "Codes for no value, as -99, besides blanks and NA; status=9 for one column.",
        default=(),
    )
    real_values: tuple[str, ...] = setting(
        DATA,
        "Real values",
        readers.codes,
        "Values or dates that look like codes for no value, as 99, but are real; or all.",
        "asked for when in doubt",
        default=(),
    )
    encoding: str | None = setting(
        DATA,
        "Encoding",
        readers.encoding,
        "The code page of a data file that is not Unicode, as cp1250.",
        "Windows-1252",
    )
    decimal: str | None = setting(
        DATA, "Decimal mark", readers.decimal, "A point or a comma.", "as the data show"
    )
    date_order: str | None = one_of(
        DATA, "Date order", "dmy, mdy or ymd.", ("dmy", "mdy", "ymd"), usual="as the data show"
    )
    sheet: str | None = setting(
        DATA, "Sheet", values.text, "A workbook's sheet.", "the visible one with data"
    )
    is_blind: bool = False
    """Whether each row's arm is hidden as it is read. The file then needs no column for it."""

    @property
    def is_wald(self) -> bool:
        return self.adjusted_test == "wald"

    def named_values(self) -> Iterator[tuple[str, str]]:
        """Each value that a setting expects the cells to have, after that setting's name."""
        for name in LISTS_OF_VALUES:
            for value in getattr(self, name):
                yield name, value.rpartition("=")[2] if name == "missing" else value
        for name in ("where", "early_where"):
            for choices in getattr(self, name).values():
                yield from ((name, value) for value in choices.split("|"))
        yield from (("arm_codes", code) for code in self.arm_codes)

    def check(self) -> None:
        if self.early_no_event_values and not self.early_event_values:
            raise DtlcError("early_no_event_values needs early_event_values: set that too.")
        if self.missing_covariates and not self.covariates:
            raise DtlcError("missing_covariates is for covariates: set those, or remove it.")
        named = set(map(values.word, self.covariates))
        if stray := [name for name in self.categorical or () if values.word(name) not in named]:
            raise DtlcError(f"categorical names {stray[0]}, and covariates does not: add it there.")
