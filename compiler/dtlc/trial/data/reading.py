"""Find the table in a file or a data frame, and account for every row."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, compress, islice, repeat
from operator import itemgetter, not_
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.data import patients, sorting
from dtlc.trial.data.blinding import hidden
from dtlc.trial.data.clusters import ClusterWatch
from dtlc.trial.data.code_pages import doubt
from dtlc.trial.data.headers import find_header
from dtlc.trial.data.headings import Headings, Place
from dtlc.trial.data.layouts import by_patient, may_have_rows_by_event, unmerged
from dtlc.trial.data.opening import open_source
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.sorting import NOT_WANTED, TOTALS, Sorter
from dtlc.trial.data.sources import HEADER_WITHIN, MOST_ENTRIES, Line, Row, Source
from dtlc.trial.data.visits import OtherRows
from dtlc.trial.data.wide import lengthened

SAMPLE = 200
"""The rows from which a table's layout is judged."""
BATCH, UNSEEN = 1_000, "unseen"


def read_sheet(data: Any, groups: Sequence[str], headings: Headings, form: str) -> Sheet:
    """`groups` are the names of the control and the arms, and `form` the likeliest columns."""
    with _no_collection():
        name, fingerprint, source = open_source(data, headings)
        if headings.format.sheet is not None and source.sheet is None:
            raise DtlcError(f"sheet is for a workbook, and {name} is not one: remove it.")
        if source.length * len(headings.format.covariates) > MOST_ENTRIES:
            raise LimitError(
                f"{name} is past the limit of {MOST_ENTRIES:,} rows times covariates: give fewer, "
                "or your own model's estimates."
            )
        lines = iter(source.rows)
        head = list(islice(lines, HEADER_WITHIN + SAMPLE))
        if (found := find_header([row for _, row in head], headings, groups)) is None:
            if (long := lengthened(source, head, lines, headings, groups)) is None:
                with _doubting(source):
                    raise _no_header(name, [row for _, row in head[:HEADER_WITHIN]], headings, form)
            source, head = long, list(long.rows)
            found = 0, 1, head[0][1]
        above, depth, header = found
        headings = headings.for_header(header)
        titles = [" ".join(str(cell).split()) for cell in header]
        with _doubting(source):
            places = headings.places(header, name)
        if is_added := "arm" not in places:
            # Only a blind file gets here. It is given an empty column, which the rest can count on.
            places["arm"], header, titles = (
                Place(len(header), "arm"),
                [*header, "arm"],
                [*titles, "arm"],
            )
        sheet = Sheet(name, fingerprint, source, headings, titles, places, {}, [])
        sheet.leave_out("above the header", above)
        sheet.leave_out("of units or further headings", depth - 1)
        head = head[above + depth :]
        sheet.samples.extend(_padded(row, len(header)) for _, row in head)
        patients.check_id_column(sheet)
        body: Iterable[Line] = unmerged(sheet, chain(head, lines))
        if headings.format.is_blind:
            samples = hidden(sheet, enumerate(sheet.samples), groups, True)
            sheet.samples[:] = [row for _, row in samples]
            body = ((n, _fitted(sheet, n, _padded(row, len(row) + is_added))) for n, row in body)
            body = hidden(sheet, body, groups, may_have_rows_by_event(sheet))
        sorter = Sorter(sheet, header, groups)
        if may_have_rows_by_event(sheet):
            body = by_patient(sheet, [(n, _fitted(sheet, n, row)) for n, row in body], sorter)
        _fill(sheet, body, sorter)
        return replace(sheet, total=len(sheet.rows) + sheet.left_out.total())


def _no_header(name: str, rows: list[Row], headings: Headings, form: str) -> DtlcError:
    likeliest = max(rows, key=lambda row: sum(map(bool, map(str, row))), default=())
    if "arm" in headings.named:
        headings.places(likeliest, name)
    needed = "the columns arm and stage, or with arm and an outcome"
    needed = "a column for the outcome" if headings.format.is_blind else needed
    return DtlcError(f"{name} has no header with {needed}. {headings.advice(likeliest, form)}")


@contextmanager
def _doubting(source: Source) -> Iterator[None]:
    """A heading may be unknown only because its letters were misread."""
    try:
        yield
    except DtlcError as error:
        raise DtlcError(f"{error}{doubt(source.code_page, str(error))}") from None


@contextmanager
def _no_collection() -> Iterator[None]:
    """Millions of new lists would have the garbage collector look at them over and over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _fill(sheet: Sheet, lines: Iterable[Line], sorter: Sorter) -> None:
    sheet.likely_ids.extend(patients.likely_ids(sheet))
    asides = sorted({0, *sheet.likely_ids} - set(sorter.places.values()))
    sheet.columns.update({part: [] for part in sorter.places})
    sheet.asides.update({place: [] for place in asides})
    columns = [(sorter.places[part], cells) for part, cells in sheet.columns.items()]
    others, watch = OtherRows(sheet, sorter), ClusterWatch(sheet)
    for numbers, rows in _batches(sheet, iter(lines), sorter, others):
        watch.add(rows)
        sheet.rows.extend(numbers)
        for place, cells in (*columns, *sheet.asides.items()):
            cells.extend(map(itemgetter(place), rows))
    sheet.drop(TOTALS, sorting.footers_of_arms(sheet))
    sheet.drop("with no figures", sorting.without_figures(sheet))
    _check_rows(sheet, sorter)
    others.add_absent_patients()
    patients.join_ids(sheet)
    watch.finish()


def _batches(
    sheet: Sheet, lines: Iterator[Line], sorter: Sorter, others: OtherRows
) -> Iterator[tuple[Iterable[int], Sequence[Row]]]:
    """The rows of data, with their numbers. Most batches need no look at each row."""
    while batch := list(islice(lines, BATCH)):
        numbers, rows = map(itemgetter(0), batch), list(map(itemgetter(1), batch))
        if set(map(len, rows)) != {len(sheet.header)}:
            rows = [_fitted(sheet, number, row) for number, row in batch]
        reasons = list(map(sorter.known.get, map(sorter.key, rows), repeat(UNSEEN)))
        if UNSEEN in reasons:
            reasons = list(map(sorter.sort, map(itemgetter(0), batch), rows))
        if any(reasons):
            sheet.left_out.update(filter(None, reasons))
            is_other = [reason == NOT_WANTED for reason in reasons]
            others.add(compress(map(itemgetter(0), batch), is_other), [*compress(rows, is_other)])
            is_kept = list(map(not_, reasons))
            yield compress(numbers, is_kept), list(compress(rows, is_kept))
        else:
            yield numbers, rows


def _check_rows(sheet: Sheet, sorter: Sorter) -> None:
    if not sheet.rows and sheet.left_out[NOT_WANTED]:
        raise sorter.none_wanted()
    if not sheet.rows:
        raise DtlcError(f"{sheet.name} has a header and no rows: check the file.")
    if 0 < (remark := sorter.first_remark) < sheet.rows[-1]:
        raise DtlcError(
            f"{sheet.name}, row {remark}: it has one cell, among rows of data. Split it into its "
            "columns, or remove it."
        )
    sorter.check_unmet()
    sheet.notes.extend(sheet.source.notes)
    if totals := sheet.left_out[TOTALS]:
        sheet.notes.append(f"Rows of totals were left out: {totals}.")
    if sheet.source.hidden_rows and (hidden := sheet.source.hidden_rows.intersection(sheet.rows)):
        sheet.alerts.append(
            f"Hidden rows were read like the rest: {len(hidden):,}, from row {min(hidden)}. Delete "
            "them if they do not belong."
        )


def _fitted(sheet: Sheet, number: int, row: Row) -> Row:
    if len(row) == (width := len(sheet.header)):
        return row
    delimiter, place = sheet.source.delimiter, f"{sheet.name}, row {number}"
    if delimiter == " " and any(row):
        raise DtlcError(
            f"{place}: it has {len(row)} cells, and the header {width}. Where spaces separate "
            "cells, put names with spaces in quotes, and write NA for no value."
        )
    if delimiter and any(cell.strip() for cell in row[width:]):
        raise DtlcError(
            f"{place}: it has more cells than the header. If a number has a comma, put it in "
            "quotes or separate cells with semicolons."
        )
    return _padded(row, width)


def _padded(row: Row, width: int) -> Row:
    return [*row, *[""] * width][:width]
