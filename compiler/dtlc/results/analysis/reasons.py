"""Why the committee left the rule, in its own words."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypedDict

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import listed


class Departure(TypedDict):
    """`departure` is None where a reason was given and the rule was followed."""

    analysis: int
    departure: str | None
    reason: str | None


class Reasons(NamedTuple):
    """Analyses, or a platform's periods, count from 1."""

    given: Sequence[str]
    departures: Mapping[int, str]
    resized: Collection[int] = ()
    """The analyses after which the size was not the planned one."""
    step: str = "analysis"

    def at(self, j: int) -> str:
        return self.given[j - 1] if j <= len(self.given) else ""

    def check(self, done: int) -> None:
        if len(self.given) > done:
            raise DtlcError(
                f"reasons has an entry for {self.step} {len(self.given)}, but the data end at "
                f"{self.step} {done}. A semicolon starts the next one, unless each reason has its "
                "number, as in reasons = '1: nausea; and rash'."
            )

    @property
    def _apart(self) -> list[int]:
        return [j for j, text in enumerate(self.given, 1) if text and j not in self.departures]

    def explained(self) -> list[str]:
        """Each departure, with its reason if it has one."""
        return [
            f"{line} The reason given: {_quoted(self.at(j))}" if self.at(j) else line
            for j, line in self.departures.items()
        ]

    def remarks(self) -> list[str]:
        return [
            f"At {self.step} {j} the committee gave this reason: {_quoted(self.at(j))}"
            for j in self._apart
        ]

    def doubts(self) -> Iterator[str]:
        for j in (j for j in self._apart if j not in self.resized):
            yield (
                f"reasons has an entry for {self.step} {j}, where the rule was followed. If the "
                "committee departed from it, set went_on. If the reason is for another "
                f"{self.step}, put that number and a colon before it."
            )

    def lacking(self) -> Iterator[str]:
        if absent := [str(j) for j in self.departures if not self.at(j)]:
            where = f"{self.step} {listed(absent)}"
            yield f"No reason is recorded for the departure at {where}: set reasons."

    def figures(self) -> list[Departure] | None:
        return [
            {"analysis": j, "departure": self.departures.get(j), "reason": self.at(j) or None}
            for j in sorted({*self.departures, *self._apart})
        ] or None


def _quoted(text: str) -> str:
    return f'"{text}"' if text[-1] in ".!?" else f'"{text}".'
