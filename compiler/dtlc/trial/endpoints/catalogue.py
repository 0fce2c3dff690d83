"""The list of endpoints. The settings choose one, and it reads the data."""

from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.endpoints.binary import BinaryEndpoint
from dtlc.trial.endpoints.count import CountEndpoint
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.estimates import read_estimates
from dtlc.trial.endpoints.normal import NormalEndpoint
from dtlc.trial.endpoints.ordinal import OrdinalEndpoint
from dtlc.trial.endpoints.records import Records
from dtlc.trial.endpoints.survival import SurvivalEndpoint
from dtlc.trial.settings.declaring import declared, values_for

ENDPOINTS: tuple[type[Endpoint], ...] = (
    NormalEndpoint,
    BinaryEndpoint,
    OrdinalEndpoint,
    SurvivalEndpoint,
    CountEndpoint,
)
"""The first needs no settings, so that a trial can be evaluated with no target."""
ESTIMATES = "estimate se"


def endpoints_named(given: Mapping[str, Any]) -> dict[type[Endpoint], str]:
    """Those that the settings speak of, each with a setting that does."""
    return {e: key for e in ENDPOINTS for key in [*declared(e), *e.example][::-1] if key in given}


def read_endpoint(given: Mapping[str, Any]) -> Endpoint:
    if len(used := endpoints_named(given)) > 1:
        listed = " and ".join(f"{key} ({one.kind})" for one, key in used.items())
        options = " or ".join(f"{one.kind} ({', '.join(one.example)})" for one in used)
        raise DtlcError(f"A trial has one endpoint, but {listed} are given. Choose {options}.")
    chosen = next(iter(used), ENDPOINTS[0])
    if chosen is not ENDPOINTS[0] and (absent := [k for k in chosen.example if k not in given]):
        raise DtlcError(f"A {chosen.kind} endpoint also needs {' and '.join(absent)}: add it.")
    endpoint = chosen(**values_for(chosen, given))
    endpoint.check()
    return endpoint


def read_records(data: Dataset, endpoint: Endpoint) -> Records:
    sheet, options = data.sheet, (*endpoint.forms, ESTIMATES)
    found = [form for form in options if set(form.split()) <= sheet.columns.keys()]
    if len(found) != 1:
        described = "; ".join(form.replace(" ", ", ") for form in found or options)
        raise sheet.error(
            None,
            f"for a {endpoint.kind} endpoint, give {'only ' * bool(found)}one of these sets of "
            f"columns beside arm and stage: {described}.",
        )
    is_summary, is_total = found[0].startswith("n "), found[0] == ESTIMATES
    if not is_summary and sheet.format.cumulative not in (None, is_total):
        rows = "estimates are from all the data so far" if is_total else "a patient has one row"
        raise sheet.error(None, f"cumulative is for summaries, and {rows}: remove it.")
    return read_estimates(data, endpoint) if is_total else endpoint.read(data, found[0])
