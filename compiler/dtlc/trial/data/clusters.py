"""Notice a column by which patients were randomised together, as by clinic or school."""

import re
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.data.sources import Row
from dtlc.trial.settings.values import shown, word

MAY_BE_CLUSTERS = ("site", "strata", "covariates", "where")
"""The parts that such a column can also play."""
BEYOND_CHANCE = 10
"""So many patients do not all share an arm with an earlier one of their value by chance."""
STRAYS = 0.05
"""Of such patients, this share may be in another arm than their cluster."""
_OF_CARE = re.compile(r".*(therap|surgeon|group|cluster|clinic|class|school|provider|coach|team).*")
LONG = 20_000
"""A column with hardly a repeat in so many rows holds no clusters."""
REMEDY = (
    "Fit a model that allows for the clusters, and give its estimates; or give one row for each "
    "cluster, with its mean as the outcome."
)


class ClusterWatch:
    """It sees every column as the rows are read, until its values are seen to span the arms."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.rows, self.next_look = sheet, 0, 0
        read = {
            p.column for part, p in sheet.places.items() if part.split()[0] not in MAY_BE_CLUSTERS
        }
        is_asked = not (sheet.format.cluster or sheet.format.is_blind)
        self.counts: dict[int, Counter[tuple[str, object]]] = {
            place: Counter() for place in range(len(sheet.header)) if place not in read and is_asked
        }

    def add(self, rows: Sequence[Row]) -> None:
        arms = [*map(itemgetter(self.sheet.places["arm"].column), rows)] if self.counts else []
        for place, counts in self.counts.items():
            counts.update(zip(map(str, map(itemgetter(place), rows)), arms, strict=True))
        self.rows += len(rows)
        if self.rows >= self.next_look:
            self.next_look = 2 * self.rows
            self.counts = {place: own for place, own in self.counts.items() if self._may_be(own)}

    def _may_be(self, counts: Counter[tuple[str, object]]) -> bool:
        is_unique = self.rows >= LONG and len(counts) > 0.99 * self.rows
        return not is_unique and _clusters(counts) is not None

    def finish(self) -> None:
        """Leave the sheet the question, for whoever takes its rows as patients."""
        sheet = self.sheet
        for place, counts in self.counts.items():
            found = _clusters(counts)
            if found is None or not self._are_clusters(found, sheet.header[place]):
                continue
            heading = shown(sheet.header[place]) if sheet.header[place] else "a column with no name"
            sheet.cluster_doubts.append(
                f"{heading} looks like clusters: its {len(found):,} values each lie in one arm, "
                "and hold several patients. If the patients are independent, set cluster "
                f"= none. If they are not, z would be too large. {REMEDY}"
            )

    def _are_clusters(self, found: dict[str, tuple[str, int]], heading: str) -> bool:
        sheet, values = self.sheet, Counter(arm for arm, _ in found.values())
        nested = sum(count > 1 for count in values.values())
        # A column of one arm alone is more often a dose, or the sessions attended.
        if nested < (1 if _OF_CARE.fullmatch(word(heading)) else 2):
            return False
        # A patient who is in several extracts has several rows.
        ids = sheet.columns.get("id")
        each = len(ids) / len(set(ids)) if ids else 1
        repeats = sum(size for _, size in found.values()) / each - len(found)
        is_common = repeats >= max(BEYOND_CHANCE, len(sheet.rows) / each / 10)
        return is_common and len(set(sheet.columns["arm"])) > 1


def _clusters(counts: Counter[tuple[str, object]]) -> dict[str, tuple[str, int]] | None:
    """Each value's arm, and its rows there. None if the values span the arms."""
    found: dict[str, tuple[str, int]] = {}
    names, strays = {arm: word(arm) for arm in {arm for _, arm in counts}}, 0
    for (value, arm), rows in counts.most_common():
        if not is_missing(value):
            own, before = found.get(value, (names[arm], 0))
            found[value] = own, before + rows * (own == names[arm])
            strays += rows * (own != names[arm])
    repeats = sum(size - 1 for _, size in found.values())
    return found if strays <= STRAYS * repeats else None


def check_independent(sheet: Sheet) -> None:
    named = sheet.format.cluster
    if named and word(named) != "none" and not sheet.format.is_blind:
        raise sheet.error(None, f"dtlc has no test for patients in clusters. {REMEDY}")
    if sheet.cluster_doubts:
        raise sheet.error(None, sheet.cluster_doubts[0])
