"""The parts that a column can play, and the headings that name them."""

from collections.abc import Mapping
from typing import Any

from dtlc.trial.datasets.sources import Row
from dtlc.trial.settings.values import word

PARTS = {
    "arm": "group treatment treatmentarm treatmentgroup",
    "stage": "analysis look date",
    "analysis_date": "dateofanalysis cutoff cutoffdate",
    "id": "patientid patient subjectid subject usubjid participant participantid",
    "outcome": "response",
    "n": "nnew count size",
    "mean": "",
    "sd": "std stdev stddev standarddeviation",
    "variance": "var",
    "events": "sum",
    "estimate": "logratio",
    "se": "standarderror stderr sem",
    "entry": "entrydate",
    "time": "timemonths timedays timeweeks timeyears",
    "event": "status",
}
"""Each with its other names. Letter case and separators are set aside."""


class Headings:
    def __init__(self, more: Mapping[str, str]) -> None:
        """`more` has an endpoint's own parts."""
        self.spellings = {p: (word(p), *others.split()) for p, others in {**PARTS, **more}.items()}

    def places(self, row: Row) -> dict[str, list[int]]:
        """Where each part is. Its own name comes before its others."""
        words = [word(cell) if isinstance(cell, str) and cell else "" for cell in row]
        found = {}
        for part, spellings in self.spellings.items():
            if (spelling := next((s for s in spellings if s in words), None)) is not None:
                found[part] = [i for i, cell in enumerate(words) if cell == spelling]
        return found

    def is_known(self, heading: Any) -> bool:
        return bool(self.places([heading]))

    def is_header(self, row: Row) -> bool:
        return "arm" in (found := self.places(row)) and len(found) > 1
