"""dtlc compare: the same question put to each of the paper's eight designs."""

import math
import warnings
from typing import Any

from dtlc.commands.design import design_opened, design_trial, open_design
from dtlc.commands.opening import Opened
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.events.rules.keep_promising import Mams
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.early import EARLY, on_final_alone, phase_three
from dtlc.results.comparison import (
    APART,
    BONFERRONI,
    LABELS,
    LATE,
    OWN,
    PHASE_THREE,
    TABLE_ONE,
    TESTS,
    TOGETHER,
    UNSCHEDULED,
    Comparison,
    Row,
)
from dtlc.results.design import Design
from dtlc.trial.gathering import names_under
from dtlc.trial.resolving import resolve, varied
from dtlc.trial.settings.declaring import Topic
from dtlc.trial.settings.layout import BY_RULE, is_lone, with_layout, without_spare_stages
from dtlc.trial.settings.rule_choice import rule_class
from dtlc.trial.spec import Spec
from dtlc.trial.testing import COMBINING

MOST_TOGETHER = 5
"""With more arms at once, that design would take much longer than the platform's."""


@keeps_inputs
def compare(file: FilePath | None = None, /, **settings: Any) -> Comparison:
    """The paper's Table 1 for this trial, with its own design if that is none of the eight."""
    return compare_designs(open_design(file, settings, "compare"))


def compare_designs(opened: Opened, known: Design | None = None) -> Comparison:
    """`known` is the trial's own design, if that has been found already."""
    given = opened.given
    if not rule_class(given).has_control:
        return _compare_pairs(opened, known)
    own = resolve(without_spare_stages(given))
    stages = given.get("stages", own.rule.analyses)
    rows = {} if own.joins else TABLE_ONE
    # The paper's own futility is binding.
    binds = own.basis == "approximate" or given.get("binding", False)
    like = _as_others(own)
    specs = {
        name: _row(row, like, stages if stages > 1 else 3, binds) for name, row in rows.items()
    }
    specs |= _without_joins(like)
    same = [name for name, spec in specs.items() if spec == like]
    if late := on_final_alone(like):
        specs = {LATE: late} | specs
    if not same:
        specs = {OWN: own} | specs
    specs[own_name := same[0] if same else OWN] = own
    task = f"Designing: {LABELS[own_name]}"
    designs = {own_name: known or design_opened(specs[own_name], opened, task)}
    with warnings.catch_warnings():
        # One warning of the calendar is enough.
        warnings.filterwarnings("ignore", "Recruitment is over|Under some")
        designs |= {name: _design(name, spec) for name, spec in specs.items() if name != own_name}
        phases = _separate_phases(like, designs[own_name])
        by_test, refusals = _by_test(like, designs[own_name])
    designs = {name: designs[name] for name in specs} | by_test
    return Comparison(designs | phases, given, own_name, refusals)


def _as_others(own: Spec) -> Spec:
    """What the other designs start from: they rest on the same basis, and find their own level."""
    return varied(own, outcomes=own.outcomes.name, nominal_alpha=None)


def _compare_pairs(opened: Opened, known: Design | None) -> Comparison:
    own = opened.spec()
    pairs, alpha = math.comb(own.arms, 2), 2 * own.alpha
    same: dict[str, object] = dict.fromkeys((*names_under(Topic.GIVEN), "method"))
    same |= {"boundary": "spend-obf"} if own.boundary.startswith("spend:") else {}
    flat = same | {"schedule": None, "stages": own.rule.analyses, "arms": own.arms}
    apart = flat | dict.fromkeys((*names_under(Topic.CALENDAR), "arm_ratio")) | {"arms": 2}
    apart |= {"sd": (max(own.sd),)} if "sd" in own.given else {}
    apart |= {"power": own.power ** (1 / (own.arms - 1)), "error_rate": "pwer"}
    apart["alpha"] = alpha if own.error_rate == "pwer" else 1 - (1 - alpha) ** (1 / pairs)
    changes = {UNSCHEDULED: flat | {"alpha": alpha}} if own.rule.schedule else {}
    changes |= {BONFERRONI: same | {"error_rate": "pwer", "alpha": alpha / pairs}, APART: apart}
    designs = {OWN: known or design_opened(own, opened)}
    with warnings.catch_warnings(action="ignore", category=DtlcWarning):
        designs |= {
            name: _design(OWN, varied(_as_others(own), **more)) for name, more in changes.items()
        }
    return Comparison(designs, opened.given)


def _without_joins(own: Spec) -> dict[str, Spec]:
    """With the same analyses: a trial for each arm, and one in which none comes late."""
    if not own.joins:
        return {}
    same = dict.fromkeys(("joins", "schedule", "stop_when", "method", *names_under(Topic.GIVEN)))
    kept: dict[str, object] = {**same, "arms": own.given["arms"], "stages": own.rule.analyses}
    found = {"separate": varied(own, **kept | {"rule": "separate"})}
    if own.arms <= MOST_TOGETHER:
        found[TOGETHER] = varied(own, **kept | {"rule": Mams.name, "stop_when": "each"})
    return found


def _separate_phases(own: Spec, known: Design) -> dict[str, Design]:
    if not (known.first_cohort_share and known.best_kept and known.times and known.accrual):
        return {}
    follow_up = max(known.times[-1] - (known.accrual_time or 0), 0.0)
    spec = phase_three(own, known.best_kept, known.accrual[-1], follow_up)
    return {PHASE_THREE: _design(PHASE_THREE, spec)}


def _by_test(own: Spec, known: Design) -> tuple[dict[str, Design], dict[str, str]]:
    """Where a test of the FWER is named: the trial under each, or why it cannot have that one."""
    designs, refusals = {}, {}
    for name in TESTS if "testing" in own.given and own.error_rate == "fwer" else ():
        try:
            spec = own if name == own.testing else varied(own, **_under(name, own))
            designs[name] = known if spec is own else _design(name, spec)
        except DtlcError as error:
            refusals[name] = str(error)
    return designs, refusals


def _under(test: str, own: Spec) -> dict[str, object]:
    """Futility binds the others only if it binds the trial's own test."""
    binds = True if own.binding and own.futility != "none" and test != "combination" else None
    return dict.fromkeys(COMBINING) | {"testing": test, "error_rate": "fwer", "binding": binds}


def _design(name: str, spec: Spec) -> Design:
    """Another design may need more events than the trial's own patients can give."""
    task = f"Designing: {LABELS[name]}"
    try:
        return design_trial(spec, task, is_alternative=True)
    except DtlcError:
        if spec.pace is None:
            raise
        uncalendared = varied(spec, **dict.fromkeys(names_under(Topic.CALENDAR)))
        return design_trial(uncalendared, task, is_alternative=True)


def _row(row: Row, own: Spec, stages: int, binds: bool) -> Spec:
    """The trial's settings, as far as they make sense for this design."""
    has_schedule = "schedule" in own.rule.settings and own.rule.schedule and not is_lone(own.given)
    layout = {
        "schedule": own.rule.schedule if has_schedule else tuple(range(own.arms, 0, -1)),
        "stages": stages if row.futility else 1,
    }
    parameters = rule_class({"rule": row.rule}).parameters()
    left_out = (*names_under(Topic.GIVEN), *BY_RULE, "timing", "control_ratio", "accrual")
    left_out += EARLY
    settings = {key: value for key, value in own.given.items() if key not in left_out}
    settings["error_rate"] = own.error_rate
    settings |= {"rule": row.rule, "arms": own.given.get("arms", own.arms)}
    settings |= {key: value for key, value in layout.items() if key in parameters}
    if row.futility:
        settings |= {"futility": row.futility, "binding": binds}
    rule, _ = with_layout(settings)
    if rule.trials > 1 and "testing" in settings and own.error_rate == "fwer":
        settings = {key: value for key, value in settings.items() if key not in COMBINING}
        settings |= {"testing": "planned", "error_rate": "fwer"}
    if settings.get("testing") == "combination":
        settings.pop("binding", None)
    is_sized_alike = not (own.reads.selections or own.reads.early_n)
    if not (same_looks := rule.analyses == own.rule.analyses and is_sized_alike):
        settings.pop("weights", None)
    # A list of errors to spend fits only the same analyses.
    boundary = "spend-obf" if own.boundary.startswith("spend:") and not same_looks else own.boundary
    settings |= {"alpha": own.sided * own.alpha} if own.boundary.startswith("spend:") else {}
    carried = {"boundary": boundary, "control_ratio": own.control_ratio[-1:]}
    rates = own.given.get("accrual", ())
    carried["accrual"] = rates if same_looks else rates[-1:]
    if same_looks:
        carried |= {
            "timing": own.timing,
            "control_ratio": own.control_ratio,
            "stop_at": own.stop_at,
        }
    for key, value in carried.items():
        if key in own.given and (key in rule.settings or key not in BY_RULE):
            settings[key] = value
    return resolve(settings)
