"""The settings as typed Python keywords."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from dtlc.compiler.rules.rule import Rule
from dtlc.files import FilePath

Number = float | str
Numbers = Sequence[Number | None] | Number | Any


class Settings(TypedDict, total=False):
    """The keywords of dtlc's functions. NumPy values are welcome, and so is text such as "12%"."""

    title: str
    arms: int | str | Sequence[str]
    schedule: Numbers
    rule: str | Rule | type[Rule]
    rule_file: FilePath
    stages: int
    stop_when: str
    futility: Numbers
    binding: bool | str
    timing: Numbers
    control_ratio: Numbers
    arm_ratio: Numbers
    alpha: Number
    sided: int
    error_rate: str
    power: Number
    boundary: str
    stop_at: Numbers
    effect: Number
    uninteresting: Number
    null_effect: Number
    t_boundaries: bool | str
    sd: Numbers
    control_rate: Number
    rate: Number
    uninteresting_rate: Number
    null_rate: Number
    categories: Numbers
    odds_ratio: Number
    uninteresting_odds_ratio: Number
    null_odds_ratio: Number
    hazard_ratio: Number
    uninteresting_hazard_ratio: Number
    null_hazard_ratio: Number
    dropout: Number
    accrual: Numbers
    delay: Number
    control_median: Number
    accrual_time: Number
    follow_up: Number
    n: Numbers
    n_control: Numbers
    upper: Numbers
    effects: Numbers
    rates: Numbers
    control: str
    dates: Any
    went_on: Any
    cumulative: bool | str
    missing: Any
    decimal: str
    date_order: str
    sheet: str | int
    minimise: str | Mapping[str, float]
    max_n: int
    smallest_stage: int
    tolerance: Number
    method: str
    trials: int
    seed: int
    outcomes: str
