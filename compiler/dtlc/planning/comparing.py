"""dtlc compare: the same question put to each of the paper's eight designs."""

from collections.abc import Mapping
from typing import Any, Unpack

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning.designing import GIVEN_VALUES, design_settings, design_trial
from dtlc.results.comparison import LABELS, Comparison
from dtlc.settings.keywords import Settings
from dtlc.settings.layout import DROPS_LOSERS, USED_BY
from dtlc.settings.spec import Spec, resolve, warn_unused


def compare(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Comparison:
    """The paper's Table 1 for this trial."""
    given = design_settings(file, settings)
    if "upper" in given:
        raise DtlcError(
            "compare finds each design's own boundaries: remove upper, and set boundary."
        )
    warn_unused(given, ("futility",), "each row has a futility boundary of its own")
    return compare_designs(given)


def compare_designs(given: Mapping[str, Any]) -> Comparison:
    # Here `stages` may accompany a schedule: it sets the analyses of the other designs.
    drops = given.get("rule", "superiority-dtl") in DROPS_LOSERS
    own = resolve({key: value for key, value in given.items() if not (drops and key == "stages")})
    stages = given.get("stages", own.rule.analyses)
    specs = {name: resolve(_row(name, own, stages if stages > 1 else 3)) for name in LABELS}
    return Comparison(
        {name: design_trial(spec, f"Designing: {LABELS[name]}") for name, spec in specs.items()},
        given,
    )


def _row(name: str, own: Spec, stages: int) -> dict[str, Any]:
    """The trial's settings, as far as they make sense for this design."""
    rule, _, futility = (
        name.partition("-") if name.startswith(("mams", "separate")) else (name, "", "")
    )
    schedule = own.rule.schedule if own.rule.name in DROPS_LOSERS else tuple(range(own.arms, 0, -1))
    layout = {"schedule": schedule, "stages": stages if futility else 1, "futility": futility}
    analyses = len(schedule or ()) if rule in DROPS_LOSERS else stages if futility else 1
    left_out = (*GIVEN_VALUES, "upper", "timing", "control_ratio", "stop_at")
    settings = {key: value for key, value in own.given.items() if key not in left_out}
    settings |= {"rule": rule, "arms": own.given.get("arms", own.arms), **layout}
    same_looks = analyses == own.rule.analyses
    by_analysis = {"timing": own.timing, "control_ratio": own.control_ratio, "stop_at": own.stop_at}
    for key, value in by_analysis.items():
        if key in own.given and (same_looks or key == "control_ratio"):
            settings[key] = value if same_looks else value[-1:]
    return {
        key: value
        for key, value in settings.items()
        if rule in USED_BY.get(key, (rule,)) and value != ""
    }
