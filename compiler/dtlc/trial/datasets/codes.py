"""Values that were analysed, but may be codes for no value."""

import datetime
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dtlc.presentation.phrases import listed
from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.dates import MONTH
from dtlc.trial.datasets.sheets import Sheet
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


def warn_of_codes(sheet: Sheet, part: str, values: Array) -> None:
    """Of codes that are labelled, lie well apart from the rest, or pile up at their edge."""
    values, heading = values[~np.isnan(values)], shown(sheet.heading(part))
    if not len(values):
        return
    if name := sheet.lost_format(part):
        sheet.alerts.append(
            f"{heading} has the SAS format {name}, whose labels are in no data file. If any is for "
            "no value, list its code in missing."
        )
    labelled = _labelled(sheet, part, values)
    codes = sorted(
        code for side in (1, -1) for code in _apart(values, side) if code not in labelled
    )
    if codes:
        typed, count = [f"{code:.15g}" for code in codes], np.isin(values, codes).sum()
        looks = "looks like a code for no value, but was analysed as a value (rows with it"
        if len(codes) > 1:
            looks = "look like codes for no value, but were analysed as values (rows with them"
        sheet.alerts.append(
            f"{heading} = {listed(typed)} {looks}: {count:,}). If "
            f"{'they are' if codes[1:] else 'it is one'}, set missing = {', '.join(typed)}."
        )


def _labelled(sheet: Sheet, part: str, values: Array) -> list[float]:
    """A scale may label its ends, or all its steps. Any other labelled number is in doubt."""
    if sheet.places[part].column not in sheet.source.labels:
        return []
    seen = np.unique(values)
    labels = {v: label for v in seen[seen % 1 == 0].tolist() if (label := sheet.label(part, v))}
    if not labels:
        return []
    steps = np.diff(seen)
    is_even = not len(steps) or steps.max() <= max(2 * np.median(steps), np.ptp(seen) / 4)
    is_scale = is_even and (len(labels) == len(seen) or labels.keys() >= {seen[0], seen[-1]})
    pairs = listed([f"{plain_code(code)} ({label})" for code, label in labels.items()][:12])
    line = f"In {shown(sheet.heading(part))}, labelled codes were analysed as numbers: {pairs}."
    if is_scale:
        sheet.notes.append(line)
    else:
        sheet.alerts.append(f"{line} List any that stands for no value in missing.")
    return [] if is_scale else list(labels)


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
            found = [side * code for code in outer]
    return found


def _stand_apart(codes: list[float], count: int, rest: Array, side: int) -> bool:
    """The codes fall to the one that is nearest the rest."""
    gap, spread = codes[-1] - rest.max(), np.ptp(rest)
    is_likely = [code in LIKELY_CODES for code in codes]
    # The next steps of a short scale, or most of a column, are its ordinary values.
    if not all(is_likely) and (gap <= 2 or count > len(rest)):
        return False
    is_run = len(codes) > 1 and codes[0] - codes[-1] < len(codes) + 2
    if gap > spread and len(rest) > 10:
        return all(is_likely) or (is_run and (any(is_likely) or gap > 2 * spread + 5))
    if side < 0 and rest.max() <= 0 < codes[-1] and codes[0] < 10:
        return bool(len(rest) > 10 and gap > max(1, spread / 4))
    if not (all(is_likely) or (is_run and is_likely[0])) or abs(codes[-1]) <= 9:
        return False
    is_piled = all(is_likely) and count > 2 * len(codes) and len(np.unique(rest)) > len(rest) / 2
    return bool(is_piled or gap > spread / 4)


def warn_of_shared_codes(sheet: Sheet) -> None:
    """A 9 that is no value for an event may be a real time."""
    for code, parts in sheet.coded.items():
        if len(parts) > 1 and code.isdecimal() and int(code) < 100:
            headings = [*map(sheet.heading, parts)]
            sheet.alerts.append(
                f"{code} was taken as no value in {listed(headings)}. If it is a real value in "
                f"one, name the columns that it is for, as missing = {headings[0]}={code}."
            )


def warn_of_dates(
    sheet: Sheet, cells: dict[str, Iterable[Any]], months: dict[str, Callable[[Any], float]]
) -> None:
    """Of dates that stand in for none: the first or last that a program knows, or one far off."""
    days = {(p, cell): round(months[p](cell) * MONTH) for p, own in cells.items() for cell in own}
    ordered = np.unique(list(days.values()))
    eras = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 365 * YEARS_APART)
    main = ordered[eras == np.bincount(eras).argmax()]
    for (part, cell), day in days.items():
        date = datetime.date.fromordinal(day)
        if not (FIRST_YEAR <= date.year <= LAST_YEAR and main[0] <= day <= main[-1]):
            typed = cell if isinstance(cell, str) else date.isoformat()
            remedy = "remove the row" if part == "entry" else f"set missing = {typed}"
            sheet.alerts.append(
                f"{shown(sheet.heading(part))} = {typed} looks like a stand-in for no date, but "
                f"was taken as a date. If it is one, correct it, or {remedy}."
            )
            if len(sheet.alerts) > 2 * MOST_CODES:
                return
