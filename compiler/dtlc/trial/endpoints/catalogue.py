"""The list of endpoints. The settings choose one, and it reads the data."""

import re
from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import listed
from dtlc.trial.data.cdisc import check_one_analysis_set
from dtlc.trial.data.codes import check_shared_codes
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.binary import BinaryEndpoint
from dtlc.trial.endpoints.count import CountEndpoint
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.estimates import read_estimates
from dtlc.trial.endpoints.normal import NormalEndpoint
from dtlc.trial.endpoints.ordinal import OrdinalEndpoint
from dtlc.trial.endpoints.survival import SurvivalEndpoint
from dtlc.trial.settings.declaring import declared, values_for
from dtlc.trial.settings.values import word

ENDPOINTS: tuple[type[Endpoint], ...] = (
    NormalEndpoint,
    BinaryEndpoint,
    OrdinalEndpoint,
    SurvivalEndpoint,
    CountEndpoint,
)
"""The first needs no settings, so that a trial can be evaluated with no target."""
ESTIMATES, TESTS = "estimate|ratio se|lower|z", "z events"
NEVER_IDLE = ("df", "z", "lower", "upper", "exposure", "analysis_date")
"""Columns that would change the analysis if they were meant for it."""
SOMETIMES_IDLE = (
    "event_values",
    "no_event_values",
    "levels",
    "dates",
    "opens",
    "confidence",
    "z_sign",
)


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
    is_spread_given = "sd" in given or "dispersion" in given
    endpoint = chosen(**values_for(chosen, given), is_spread_given=is_spread_given)
    endpoint.check()
    return endpoint


def form_of(sheet: Sheet, endpoint: Endpoint) -> str:
    """The one set of columns that the data have."""
    options = [*endpoint.forms, ESTIMATES]
    check_one_analysis_set(sheet)

    def fits(form: str) -> bool:
        return all(sheet.columns.keys() & set(part.split("|")) for part in form.split())

    options += [TESTS] if endpoint.calendar.counts_events and not fits(ESTIMATES) else []
    found = list(filter(fits, options))
    found = [f for f in found if sheet.headings.named.keys() & set(re.split("[ |]", f))] or found
    if len(found) != 1:
        sets = [f"({f.replace(' ', ', ').replace('|', ' or ')})" for f in found or options]
        described = ", or ".join(sets)
        raise sheet.error(
            None,
            f"for a {endpoint.kind} endpoint, give {'only ' if found else ''}one of these sets of "
            f"columns beside arm: {described}. {sheet.headings.advice(sheet.header, options[0])}",
        )
    return found[0]


def read_rows(data: Dataset, endpoint: Endpoint, is_stagewise: bool = False) -> Rows:
    sheet, form = data.sheet, form_of(data.sheet, endpoint)
    is_summary, is_total = form.startswith("n "), form in (ESTIMATES, TESTS)
    may_be_either = is_summary or (is_total and is_stagewise)
    if not may_be_either and sheet.format.cumulative not in (None, is_total):
        cause = "estimates are from all the data so far" if is_total else "a patient has one row"
        raise sheet.error(None, f"cumulative is for summaries, and {cause}: remove it.")
    if is_total and (sheet.format.strata or sheet.format.covariates):
        raise sheet.error(None, "give estimates or outcomes, and not columns of both.")
    if is_summary and sheet.format.covariates:
        raise sheet.error(
            None, "covariates needs a row for each patient, and these are summaries: remove it."
        )
    if sheet.format.is_wald and not (is_total or endpoint.fits_a_model(sheet.format)):
        sheet.warn("adjusted_test is not used, as the test has no covariates.")
    rows = read_estimates(data, endpoint) if is_total else endpoint.read(data, form)
    # Reading the covariates marks their columns as used, so that comes first.
    if data.covariates:
        endpoint.check_adjustable()
    point_out_unused(data)
    check_shared_codes(sheet)
    return rows


def point_out_unused(data: Dataset) -> None:
    sheet, usual = data.sheet, DataFormat()
    read = {place.column for part, place in sheet.places.items() if part in sheet.used}
    parts = (*NEVER_IDLE, *sheet.headings.named)
    idle = [
        f"the column {sheet.heading(p)}"
        for p in dict.fromkeys(parts)
        if p in sheet.columns
        and sheet.places[p].column not in read
        and p.split()[0] not in ("id", "where")
    ]
    for name in SOMETIMES_IDLE:
        if name not in sheet.used and getattr(sheet.format, name) != getattr(usual, name):
            idle.append(f"the setting {name}")
    headings = set(map(word, (*sheet.header, *sheet.columns)))
    for entry in sheet.format.missing:
        if "=" in entry and word(entry.rpartition("=")[0]) not in {"", *headings}:
            idle.append(f"missing = {entry}")
    if idle:
        sheet.alerts.append(
            f"These data have no use for {listed(idle)}: check that they are the right ones."
        )
