"""Rows that each sum up a group: of one stage's patients, or of all so far."""

import re
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.data.cells import check
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.numerals import wholes
from dtlc.trial.data.rows import Rows
from dtlc.trial.settings.values import shown, tidy

CLOSE = 0.25
"""A stage within this share of its plan is close to it."""
LOPSIDED = 10
"""Randomisation cannot give an arm this many times the control's share of a stage."""
ROUNDING = 0.1
"""The share of a sum of squares that the rounding of means and sds may lose."""
SO_FAR = "The summaries were taken as totals so far."
_WITH_SHARE = re.compile(
    r"(?P<events>\d{1,9}) *(/ *(?P<n>\d{1,9}))? *([(\[] *(?P<share>\d+([.,]\d+)?) *%? *[)\]])?"
)


def are_cumulative(data: Dataset) -> bool:
    """Once they have been read."""
    return SO_FAR in data.notes


@dataclass(frozen=True)
class Summaries:
    data: Dataset
    n: Array

    @classmethod
    def of(cls, data: Dataset) -> "Summaries":
        data.check_one_row_each("group and stage")
        return cls(data, wholes(data.sheet, "n", 0))

    def events(self) -> Array:
        """Patients with the event, perhaps as a paper gives them: "21 (42%)", or "21/50"."""
        sheet = self.data.sheet
        for row, cell in enumerate(cells := sheet.cells("events")):
            found = _WITH_SHARE.fullmatch(tidy(cell)) if isinstance(cell, str) else None
            if found is None or not (found["n"] or found["share"]):
                continue
            share, n = (found["share"] or "").replace(",", "."), self.n[row]
            # A percentage may have been cut short, and not rounded.
            step = 10.0 ** -len(share.partition(".")[2])
            gap = 100 * int(found["events"]) / max(n, 1) - float(share or "nan")
            if int(found["n"] or n) != n or gap >= step or gap < -step / 2 - 1e-9:
                cause = f"{sheet.heading('events')} = {shown(cell)} does not fit n = {n:.0f}"
                raise sheet.error(row, f"{cause}: n must count the patients with an outcome.")
            cells[row] = found["events"]
            sheet.distinct.clear()
        return wholes(sheet, "events", 0)

    def before(self, values: Array) -> Array:
        """For each row, the value in its group's last earlier row that has patients."""
        data, found = self.data, np.zeros(len(self.n))
        latest: dict[tuple[int, int], float] = {}
        for row in np.argsort(data.stage):
            if self.n[row] > 0:
                own = (data.stratum[row], data.group[row])
                found[row], latest[own] = latest.get(own, 0.0), values[row]
        return np.nan_to_num(found)

    def by_stage(
        self, totals: Array, squares: Array | None = None, most: float | None = None
    ) -> tuple[Array, Array, Array | None]:
        """For each row: its stage's own patients, and their total and sum of squares.

        One patient adds `most` at most.
        """
        n, before = self.n, self.before(self.n)
        added, gained = n - before, totals - self.before(totals)
        is_impossible = added < 0
        if most is not None:
            is_impossible |= (gained < 0) | (gained > most * added)
        own = None
        if squares is not None:
            shift = gained / np.maximum(added, 1) - self.before(totals) / np.maximum(before, 1)
            own = squares - self.before(squares) - before * added / np.maximum(n, 1) * shift**2
            is_impossible |= own < -ROUNDING * squares
        if self._is_cumulative(not is_impossible.any()):
            check(
                self.data.sheet,
                is_impossible,
                lambda _: (
                    "this row cannot include the patients of the stage before: check it. "
                    "If each row has its own stage's patients, set cumulative = false."
                ),
            )
            n, totals, squares = added, np.where(added > 0, gained, 0), own
            if not are_cumulative(self.data):
                self.data.notes.append(SO_FAR)
        return n, totals, squares

    def _is_cumulative(self, is_possible: bool) -> bool:
        stated = self.data.sheet.format.cumulative
        is_new = self.data.sheet.places["n"].spelling in ("nnew", "samplesizes")
        if self.data.sheet.places["n"].spelling == "ncumulative":
            if stated is False:
                cause = "the data's sizes are named as totals so far, but cumulative is false"
                raise self.data.sheet.error(None, f"{cause}: change one.")
            return True
        if stated and is_new:
            raise self.data.sheet.error(
                None, "n_new counts one stage's patients, but cumulative is true: change one."
            )
        if stated is not None or is_new or not is_possible:
            return bool(stated)
        steps = self.data.plan.added[self.data.group, self.data.stage]
        is_later = (self.data.stage > 0) & (self.n > 0)
        rows = Rows.of_summaries(self.data, self.n)
        shares = rows.by_stage(is_later * (self.n - self.before(self.n)) / steps)
        # A stage that runs has a control in it, or with no control a second arm.
        has_control = bool(self.data.plan.controls)
        comparator = shares[0] if has_control else np.sort(shares, axis=0)[-2]
        stages = self.data.stage[is_later & (self.data.group == 0) if has_control else is_later]
        if shares.max() > 0 and (LOPSIDED * comparator >= shares.max(axis=0))[stages].all():
            n = rows.by_stage(self.n)[self.data.group, self.data.stage]
            check(
                self.data.sheet,
                is_later & (np.abs(n - steps) > CLOSE * steps),
                lambda row: (
                    f"n = {n[row]:.0f} looks cumulative, as {steps[row]:.0f} were "
                    "planned for that stage. Set cumulative = true if the rows are totals so far, "
                    "or false if each has its own stage's patients."
                ),
            )
        return False
