"""Summaries with a set of columns for each group, as rpact writes them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from dtlc.trial.data.arms import CONTROLS
from dtlc.trial.data.headers import is_text, stacked
from dtlc.trial.data.headings import Headings
from dtlc.trial.data.sheets import is_missing
from dtlc.trial.data.sources import HEADER_WITHIN, Line, Row, Source
from dtlc.trial.settings.values import word

RPACT = {"samplesizes": "n_new", "means": "mean", "stdevs": "sd"}
_USUAL = {name: name for name in ("n", "mean", "sd", "events")} | {"nnew": "n_new"}
_NUMBERED = re.compile(rf"(overall|cumulative|cum)?({'|'.join(RPACT | _USUAL)})(\d+)")
Columns = dict[str, dict[str, int]]
"""For each group: the place of each of its figures, under its usual heading."""


def lengthened(
    source: Source,
    head: list[Line],
    rest: Iterable[Line],
    headings: Headings,
    groups: Sequence[str],
) -> Source | None:
    """The same table with a row for each group and stage, if it is of this kind."""
    names = [*groups, *CONTROLS, *headings.format.arm_codes]
    for i, (number, row) in enumerate(head[:HEADER_WITHIN]):
        both = [f"{top} {own}" for top, own, _ in stacked(head[i - 1][1] if i else (), row)]
        for header in (row, both) if is_text(row) else ():
            words = [word(cell) for cell in header]
            columns, is_rpact = _numbered(words)
            if len(columns := columns or _named(words, names)) < 2:
                continue
            labels, notes = {}, ["The table has columns for each group, and was read as rows."]
            if is_rpact and not (
                headings.format.arm_codes or groups[0].isdigit() or "0" in columns
            ):
                labels = {0: {(last := max(columns, key=int)): groups[0]}}
                notes.append(f"Group {last} was taken as the control, as rpact puts that last.")
            stage = next(
                (c for c, w in enumerate(words) if w in ("stage", "stages", "analysis")), None
            )
            rows = list(_rows(number, chain(head[i + 1 :], rest), columns, stage))
            return replace(source, rows=rows, labels=labels, merged=(), notes=notes)
    return None


def _numbered(words: Sequence[str]) -> tuple[Columns, bool]:
    """With them, whether the headings are rpact's. Each stage's own figures come before totals."""
    found = {place: match for place, w in enumerate(words) if (match := _NUMBERED.fullmatch(w))}
    own = {place: match for place, match in found.items() if not match[1]} or found
    columns: Columns = {}
    for place, match in own.items():
        heading = (RPACT | _USUAL)[match[2]]
        heading = "n_cumulative" if match[1] and heading in ("n", "n_new") else heading
        columns.setdefault(str(int(match[3])), {})[heading] = place
    return columns, any(match[2] in RPACT for match in own.values())


def _named(words: Sequence[str], groups: Sequence[str]) -> Columns:
    columns: Columns = {}
    for name in {word(name): name for name in reversed(groups)}.values():
        for figure, heading in _USUAL.items():
            for spelling in {word(name) + figure, figure + word(name)}.intersection(words):
                columns.setdefault(name, {})[heading] = words.index(spelling)
    return columns


def _rows(
    number: int, lines: Iterable[Line], columns: Columns, stage: int | None
) -> Iterator[Line]:
    """With no column for it, each row is the next stage."""
    figures = list(dict.fromkeys(heading for own in columns.values() for heading in own))
    yield number, ["arm", "stage", *figures]

    def cell(row: Row, place: int | None) -> Any:
        return row[place] if place is not None and place < len(row) else ""

    filled = [line for line in lines if not all(map(is_missing, line[1]))]
    for count, (number, row) in enumerate(filled, 1):
        for group, own in columns.items():
            label = str(count) if stage is None else cell(row, stage)
            yield number, [group, label, *(cell(row, own.get(figure)) for figure in figures)]
