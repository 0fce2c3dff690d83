"""A trial with no control: what its settings mean, and which cannot go with it."""

from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.runtime.searches.futility import spends_beta
from dtlc.trial.endpoints.catalogue import read_endpoint
from dtlc.trial.reading_choice import names_early
from dtlc.trial.settings.layout import check_length

NEED_A_CONTROL = frozenset({"control", "control_ratio", "n_control", "joins"})


def without_control(settings: Mapping[str, Any], rule: Rule) -> dict[str, Any]:
    """As a trial with a control would state them: two-sided, and with an sd in its place."""
    if rule.has_control:
        return dict(settings)
    endpoint, futility = read_endpoint(settings), settings.get("futility", "none")
    unused = sorted(settings.keys() & NEED_A_CONTROL)
    is_negative = isinstance(futility, tuple) and any(-1e300 < z < 0 for z in futility)
    faults = {
        f"has no use for {' and '.join(unused)}: remove that": unused,
        "has no early outcome: remove its settings": names_early(settings),
        f"has no margin: remove {endpoint.key('margin')}": endpoint.origin,
        "is two-sided: leave sided out": settings.get("sided", 2) != 2,
        "takes futility as an inner boundary, never below 0: give triangular, none, or z values": (
            is_negative or futility == "symmetric" or spends_beta(futility)
        ),
        "has no simulated patients for a time to event: leave outcomes out": (
            endpoint.calendar.counts_events and settings.get("outcomes") == "patients"
        ),
        "is integrated by cuts, or simulated: leave method out": (
            settings.get("method") in ("rectangles", "network")
        ),
        f"has {rule.analyses} stages by its schedule: leave stages out": (
            settings.get("stages", rule.analyses) != rule.analyses
        ),
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"The rule {rule.name} {found[0]}.")
    own: dict[str, Any] = {"sided": 2, "futility": "none" if futility == "zero" else futility}
    if len(sd := settings.get("sd", ())) > 1:
        check_length("sd", sd, (rule.arms,), "one for each arm, or a single one")
        own["sd"] = (sd[0], *sd)
    return {**settings, **own}
