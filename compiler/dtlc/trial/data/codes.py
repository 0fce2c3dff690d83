"""Ask about values that may be codes for no value."""

import datetime
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dtlc.presentation.phrases import listed
from dtlc.runtime.arrays import Array
from dtlc.trial.data.dates import MONTH
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.settings.values import plain_code, shown

_SIZES = (
    9,
    77,
    88,
    97,
    98,
    99,
    555,
    666,
    777,
    888,
    997,
    998,
    999,
    7777,
    8888,
    9997,
    9998,
    9999,
    99999,
)
_DECIMALS = (99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99)
LIKELY_CODES = frozenset(sign * size for sign in (-1, 1) for size in (*_SIZES, *_DECIMALS))
MOST_CODES = 6
"""That may stand together at one end of a column."""
FIRST_YEAR, LAST_YEAR, YEARS_APART = 1902, 2098, 20


def check_codes(sheet: Sheet, part: str, by_row: Array, is_count: bool = False) -> None:
    """Ask about codes that are labelled, lie well apart from the rest, or pile up at their edge."""
    values, heading = by_row[~np.isnan(by_row)], shown(sheet.heading(part))
    if not len(values):
        return
    slack = np.ptp(values) / 4
    sheet.ranges[part] = values.min() - slack, values.max() + slack
    labels = _labels_in_doubt(sheet, part, values)
    if "all" in (real := real_values(sheet)):
        return
    if (name := sheet.lost_format(part)) and not sheet.codes(part):
        raise sheet.error(
            None,
            f"{heading} has the SAS format {name}, whose labels are in no data file. List any code "
            "for no value in missing. If there is none, set real_values = all.",
        )
    apart = [code for side in (1, -1) for code in _apart(values, side)]
    if is_count:
        # Counts have a long tail, in which a 9 or a 20 can stand alone.
        apart = [c for c in apart if c > 50 or (c > 0 and np.count_nonzero(values == c) > 2)]
    if codes := [code for code in sorted({*labels, *apart}) if plain_code(code) not in real]:
        typed = [*map(plain_code, codes)]
        named = [plain_code(c) + (f" ({labels[c]})" if c in labels else "") for c in codes[:12]]
        raise sheet.error(
            int(np.argmax(np.isin(by_row, codes))),
            f"{heading} = {listed(named)} may stand for no value (rows: "
            f"{np.isin(values, codes).sum():,}). If so, {_add(sheet, 'missing', typed)}; if not, "
            f"{_add(sheet, 'real_values', typed)}.",
        )


def real_values(sheet: Sheet) -> set[str]:
    return {plain_code(value).casefold() for value in sheet.format.real_values}


def _add(sheet: Sheet, setting: str, typed: list[str]) -> str:
    return f"set {setting} = {', '.join([*getattr(sheet.format, setting), *typed])}"


def _labels_in_doubt(sheet: Sheet, part: str, values: Array) -> dict[float, str]:
    """A scale may label its ends, or all its steps. Any other labelled number is in doubt."""
    if sheet.places[part].column not in sheet.source.labels:
        return {}
    seen = np.unique(values)
    labels = {v: label for v in seen[seen % 1 == 0].tolist() if (label := sheet.label(part, v))}
    steps = np.diff(seen)
    is_even = not len(steps) or steps.max() <= max(2 * np.median(steps), np.ptp(seen) / 4)
    marks_ends = labels.keys() >= {seen[0], seen[-1]} or labels.keys() == {0} == {seen[0]}
    if not (is_even and (len(labels) == len(seen) or marks_ends)):
        return labels
    pairs = listed([f"{plain_code(code)} ({label})" for code, label in labels.items()][:12])
    sheet.notes.append(
        f"In {shown(sheet.heading(part))}, labelled codes were analysed as numbers: {pairs}."
    )
    return {}


def _apart(values: Array, side: int) -> list[float]:
    """The codes at the high end, or with -1 the low one: most of all that pass as a group."""
    rest, outer, found = side * values, list[float](), list[float]()
    # A code at the far end would widen the range, and so hide these.
    for _ in range(MOST_CODES):
        if len(rest) < 3 or rest.min() not in LIKELY_CODES or abs(rest.min()) < 77:
            break
        rest = rest[rest > rest.min()]
    total = len(rest)
    while len(outer) < MOST_CODES and len(rest):
        if (code := float(rest.max())) % 1 and code not in LIKELY_CODES:
            break
        outer.append(code)
        if len(rest := rest[rest < code]) > 1 and _stand_apart(
            outer, total - len(rest), rest, side
        ):
            found = [side * code + 0.0 for code in outer]
    return found


def _stand_apart(codes: list[float], count: int, rest: Array, side: int) -> bool:
    """The codes fall to the one that is nearest the rest."""
    gap, spread = codes[-1] - rest.max(), np.ptp(rest)
    is_likely = [code in LIKELY_CODES for code in codes]
    # The next steps of a short scale, or most of a column, are its ordinary values.
    if not all(is_likely) and (gap <= 2 or count > len(rest)):
        return False
    is_run = len(codes) > 1 and codes[0] - codes[-1] < len(codes) + 2
    if side < 0 and rest.max() <= 0 < codes[-1] and codes[0] < 10:
        return bool(len(rest) > 10 and gap > max(1, spread / 4))
    if gap >= spread and len(rest) > 10:
        # Many zeros are an outcome, as in days free of a ventilator.
        is_zero = codes == [0] and side < 0 and 20 * count < len(rest) and len(set(rest)) > 5
        return all(is_likely) or is_zero or (is_run and (any(is_likely) or gap > 2 * spread + 5))
    if not (all(is_likely) or (is_run and is_likely[0])) or abs(codes[-1]) <= 9:
        return False
    is_piled = all(is_likely) and count > 2 * len(codes) and len(np.unique(rest)) > len(rest) / 2
    return bool(is_piled or gap > spread / 4)


def check_shared_codes(sheet: Sheet) -> None:
    """A 9 that is no value for an event may be a real time."""
    for code, parts in sheet.coded.items():
        if len(parts) < 2 or not code.isdecimal():
            continue
        ranges = [sheet.ranges[part] for part in parts if part in sheet.ranges]
        if int(code) < 100 and any(low <= int(code) <= high for low, high in ranges):
            headings = [*map(sheet.heading, parts)]
            raise sheet.error(
                None,
                f"{code} is in {listed(headings)}, and may be a real value in one. Name the "
                f"columns in which it stands for no value, as missing = {headings[0]}={code}.",
            )


def check_dates_are_real(
    sheet: Sheet, cells: dict[str, Iterable[Any]], months: dict[str, Callable[[Any], float]]
) -> None:
    """Ask about dates that may stand in for none: a program's first or last, or one far off."""
    days = {(p, cell): round(months[p](cell) * MONTH) for p, own in cells.items() for cell in own}
    ordered = np.unique(list(days.values()))
    eras = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 365 * YEARS_APART)
    main = ordered[eras == np.bincount(eras).argmax()]
    for (part, cell), day in days.items():
        date = datetime.date.fromordinal(day)
        if not (FIRST_YEAR <= date.year <= LAST_YEAR and main[0] <= day <= main[-1]):
            typed = cell if isinstance(cell, str) else date.isoformat()
            if real_values(sheet).isdisjoint(("all", typed.casefold(), date.isoformat())):
                remedy = "remove the row" if part == "entry" else _add(sheet, "missing", [typed])
                raise sheet.error(
                    sheet.cells(part).index(cell),
                    f"{shown(sheet.heading(part))} = {typed} may stand in for no date. If so, "
                    f"correct it, or {remedy}; if not, "
                    f"{_add(sheet, 'real_values', [date.isoformat()])}.",
                )
