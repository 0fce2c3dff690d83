"""The parts that a column can play, and the headings that name them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from dtlc.errors import DtlcError
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.sources import Row
from dtlc.trial.settings.values import shown, suggestion, word

PARTS = {
    "arm": "group treatment treatmentarm treatmentgroup trtp trt01p groups",
    "stage": "analysis look stages",
    "analysis_date": "dateofanalysis cutoff cutoffdate",
    "id": "patientid patient subjectid subject usubjid participant participantid recordid subjid "
    "ptid patid patientnumber patientno subjectnumber subjectno participantnumber participantno "
    "studyid",
    "estimate": "logratio coef riskdifference",
    "ratio": "hazardratio oddsratio countratio rateratio",
    "se": "standarderror stderr std.error secoef sem",
    "lower": "conf.low cilower lowercl lcl",
    "upper": "conf.high ciupper uppercl ucl",
    "z": "",
    "df": "",
    "events": "sum eventsn",
    "parameter": "paramcd",
    "visit": "avisit avisitn redcapeventname eventname",
    "analysis_flag": "anl01fl anl02fl anl03fl",
    "derivation": "dtype",
    "site": "siteid centre center",
    "population": "ittfl fasfl",
}
"""Those of every endpoint, each with its other names. Letter case and separators are set aside."""
ANALYSIS_COLUMNS = ("trtp", "trt01p", "usubjid", "avisit", "avisitn")
"""In ADaM these outrank the raw columns beside them, such as ARM and VISIT."""
HINTS = ("analysis_flag", "derivation", "site")
"""Parts that only help to read the others."""
ESSENTIAL = ("arm", "stage", "id", "outcome", "early", "entry", "time", "event", "exposure")
MAY_BE_NONE = ("id", "sd", "exposure", "entry")
NOT_ESTIMATES = ("outcome", "time", "end", "early", "early_time", "early_end", "mean")
BY_PATIENT = {"outcome": "response aval avalc", "change": "chg"}
BY_GROUP = {"n": "nnew count size ncumulative samplesizes"}
_LIKELY = {
    "arm": ("rx", "trt", "treat", "arm", "group", "alloc"),
    "outcome": ("outc", "chg", "change", "resp"),
    "event": ("stat", "death", "die"),
}
"""Beginnings from which a mapping is suggested."""


class Place(NamedTuple):
    column: int
    spelling: str
    """Which of the part's names it goes by, as that can give its unit."""


@dataclass(frozen=True)
class Headings:
    own: Mapping[str, str]
    """The endpoint's parts."""
    format: DataFormat

    @cached_property
    def spellings(self) -> dict[str, tuple[str, ...]]:
        return {
            part: tuple(
                sorted((word(part), *others.split()), key=lambda s: s not in ANALYSIS_COLUMNS)
            )
            for part, others in {**PARTS, **self.own}.items()
        }

    def lacks(self, part: str) -> bool:
        """Whether the user says that no column plays this part."""
        pairs = ((word(key), word(heading)) for key, heading in self.format.columns.items())
        return any(key in self.spellings[part] and heading == "none" for key, heading in pairs)

    @cached_property
    def named(self) -> dict[str, tuple[str, str, str]]:
        """For each part that a setting names: its heading, its spelling, and that setting."""
        parts = {s: part for part, spellings in self.spellings.items() for s in spellings}
        found: dict[str, tuple[str, str, str]] = {}
        for key, heading in self.format.columns.items():
            if word(key) not in parts:
                raise DtlcError(
                    f"columns names the part {shown(key)}, which this endpoint's data do not have."
                    f"{suggestion(key, parts)} The parts are {', '.join(self.spellings)}."
                )
            if (part := parts[word(key)]) in found:
                raise DtlcError(f"columns gives two columns for {part}: keep one.")
            if part in MAY_BE_NONE and self.lacks(part):
                continue
            if part != "id":
                found[part] = heading, word(key), "columns"
            else:
                for i, one in enumerate(re.split("[+|]", heading), 1):
                    found["id" if i == 1 else f"id {i}"] = one.strip(), word(key), "columns"
        for setting in ("strata", "covariates", "where"):
            headings = getattr(self.format, setting)
            found |= {f"{setting} {i}": (h, "", setting) for i, h in enumerate(headings, 1)}
        return found

    def matches(self, row: Row) -> dict[str, list[Place]]:
        """A mapping comes first; then ADaM's name for a part, its own, and its others."""
        words = [word(cell) if isinstance(cell, str) and cell else "" for cell in row]
        found, taken = {}, set()
        for part, (heading, spelling, setting) in self.named.items():
            exact = [i for i, cell in enumerate(row) if str(cell).strip() == heading]
            places = exact or [i for i, cell in enumerate(words) if cell and cell == word(heading)]
            found[part] = [Place(i, spelling) for i in places]
            taken |= set(places) if setting == "columns" and part.split()[0] != "id" else set()
        words = ["" if i in taken else cell for i, cell in enumerate(words)]
        baselines = set(map(word, self.format.covariates))
        for part, spellings in self.spellings.items():
            # A covariate may have a name, such as size or status, that another part also goes by.
            is_own = part in ESSENTIAL
            usable = (s for s in spellings if s not in baselines or (is_own and s == word(part)))
            spelling = next((s for s in usable if s in words), "")
            if spelling and part not in found and not (part in MAY_BE_NONE and self.lacks(part)):
                places = [i for i, cell in enumerate(words) if cell == spelling]
                found[part] = [Place(i, spelling) for i in places[: 1 if part in HINTS else None]]
        return {part: places for part, places in found.items() if places}

    def for_header(self, row: Row) -> "Headings":
        """A user's own estimates have been adjusted already, and hold no such columns."""
        found = self.matches(row).keys()
        if found.isdisjoint(("estimate", "ratio", "z")) or not found.isdisjoint(NOT_ESTIMATES):
            return self
        return replace(self, format=replace(self.format, strata=(), covariates=()))

    def is_known(self, heading: Any) -> bool:
        return bool(self.matches([heading]))

    def is_header(self, row: Row) -> bool:
        found = self.matches(row).keys() - HINTS
        if self.format.is_blind and "arm" not in found:
            return "outcome" in found or (len(found) > 1 and not found.isdisjoint(self.own))
        return "arm" in found and len(found) > 1

    def places(self, header: Row, name: str) -> dict[str, Place]:
        found = self.matches(header)
        for part, (heading, _, setting) in self.named.items():
            if part not in found and not (part == "arm" and self.format.is_blind):
                raise DtlcError(
                    f"{setting} names {shown(heading)}, which is no column of {name}."
                    f"{suggestion(heading, map(str, header))} {columns_found(header)}"
                )
        if twice := [part for part, places in found.items() if len(places) > 1]:
            raise DtlcError(f"{name} has two columns for {twice[0]}: keep one.")
        return {part: places[0] for part, places in found.items()}

    def advice(self, header: Row, form: str) -> str:
        """The columns that there are, and a mapping for the parts of this form that have none."""
        found, pairs = self.matches(header), []
        parts = form.split() if self.format.is_blind else ["arm", *form.split()]
        for options in (part.split("|") for part in parts):
            if found.keys().isdisjoint(options):
                starts = _LIKELY.get(options[0], options[0][:4])
                likely = (str(cell) for cell in header if word(cell).startswith(starts))
                pairs.append(f"{options[0]}={min(likely, key=len, default='NAME')}")
        example = f", as in columns = {','.join(pairs)}" if pairs else ""
        return f"{columns_found(header)} Say which plays which part{example}."


def with_pair(setting: str, given: Mapping[str, str], key: str, value: str) -> str:
    """A setting with one more pair, as it would be typed."""
    return f"{setting} = {','.join(f'{k}={v}' for k, v in {**given, key: value}.items())}"


def columns_found(header: Row) -> str:
    names = [shown(str(cell)) for cell in header if str(cell).strip()]
    return (
        f"The columns found are {', '.join(names[:40]) or 'none'}{' and more' * (len(names) > 40)}."
    )
