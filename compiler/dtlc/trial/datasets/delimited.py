"""Split text into rows, without letting a stray quotation mark swallow any."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from dtlc.errors import DtlcError
from dtlc.trial.datasets.sources import HEADER_WITHIN, Row, Source
from dtlc.trial.settings.trial_files import unicode_encoding

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("cp932", "gbk", "big5", "cp949", "mac_roman", "cp850"),
)
DELIMITERS = ",;\t| "
BATCH = 1_000


def read_text(
    content: bytes, name: str, groups: Sequence[str], is_header: Callable[[Row], bool]
) -> Source:
    text = _decode(content, name, groups).lstrip("\ufeff").rstrip("\x1a")
    lines = io.StringIO(re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).readlines()
    head = [line[:100_000] for line in lines[:HEADER_WITHIN]]

    def header(delimiter: str) -> Row:
        return next(filter(is_header, (_alone(line, delimiter) for line in head)), ())

    # With no header that is understood, the cells are still needed to say what was found.
    commonest = max(DELIMITERS[:-1], key="".join(head).count)
    delimiter = next(filter(header, DELIMITERS), commonest if commonest in "".join(head) else " ")
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    notes: list[str] = []
    rows = chain.from_iterable(_batches(lines, delimiter, len(header(delimiter)), name, notes))
    return Source(enumerate(_past_row_names(rows, delimiter), 1), delimiter=delimiter, notes=notes)


def _past_row_names(rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    """R's write.table gives each row a name, and that column no heading."""
    first = list(islice(rows, HEADER_WITHIN))
    if delimiter in " \t" and len(first) > 2:
        header, *rest = first
        names = [row[0] for row in rest if len(row) == len(header) + 1 and row[0].isdigit()]
        if len(set(names)) == len(rest) and all(row[-1] for row in rest):
            first[0] = ["", *header]
    return chain(first, rows)


def _decode(content: bytes, name: str, groups: Sequence[str]) -> str:
    """Only the groups' names matter beyond ASCII, so the code page is the one that spells them."""
    try:
        return content.decode(encoding := unicode_encoding(content))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DtlcError(
                f"{name} is not text that can be read: save it as CSV, in UTF-8."
            ) from None

    def spelled(page: str) -> int:
        text = content[:1_000_000].decode(page, errors="replace").casefold()
        return sum(group.casefold() in text for group in groups)

    return content.decode(max((*CODE_PAGES, "utf-8"), key=spelled), errors="replace")


def _alone(line: str, delimiter: str) -> list[str]:
    """One line's cells. A quotation mark that does not enclose a cell is a letter."""
    mark = re.escape(delimiter)
    cell = rf'(?:^|(?<={mark})) *(?:"((?:[^"]|"")*)" *?(?={mark}|$)|([^{mark}]*))'
    return [a.replace('""', '"') + b for a, b in re.findall(cell, line.rstrip("\n"))]


def _batches(
    lines: list[str], delimiter: str, width: int, name: str, notes: list[str]
) -> Iterator[Iterable[Row]]:
    """While each line is one row, no row needs a look of its own."""
    for at in range(0, len(lines), BATCH):
        batch, rows = lines[at : at + BATCH], []
        with suppress(csv.Error):
            rows = list(csv.reader(batch, delimiter=delimiter, skipinitialspace=True, strict=True))
        if len(rows) != len(batch):
            yield _records(lines, at, delimiter, width, name, notes)
            return
        yield rows


def _records(
    lines: list[str], at: int, delimiter: str, width: int, name: str, notes: list[str]
) -> Iterator[Row]:
    """From the line `at`. A quoted cell may run over several lines, unless those are rows."""
    count = at
    strays: list[int] = []
    while at < len(lines):
        first, rest = at, map(lines.__getitem__, range(at, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                end = first + reader.line_num
                if end > at + 1 and _holds_rows(lines[at:end], delimiter, width):
                    if len(row) != width or '"' in map(str.strip, _alone(lines[at], delimiter)):
                        break
                    raise DtlcError(
                        f"{name}, row {count + 1}: a quotation mark opens a cell that runs over "
                        "lines which look like rows. Remove the mark, or the cell's line breaks."
                    )
                at, count = end, count + 1
                yield row
        except csv.Error:
            pass
        if at < len(lines):
            strays += [count + 1] * (lines[at].count('"') % 2)
            yield _alone(lines[at], delimiter)
            at, count = at + 1, count + 1
    if strays:
        shown = ", ".join(map(str, islice(strays, 5))) + (" and more" if len(strays) > 5 else "")
        notes.append(f"A quotation mark with no partner was read as a letter (row {shown}).")


def _holds_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines, each taken alone, have cells enough for two rows or more."""
    needed = max(2, width - 1)
    counts = [len(_alone(line, delimiter)) for line in lines]
    return sum(counts) >= 2 * needed and max(counts[1:]) >= needed
