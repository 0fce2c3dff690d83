"""A result that can save a check of itself."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.results.base import Result

Write = Callable[[FilePath, tuple[str, ...]], None]
"""To a path, and never over these inputs."""


class CheckWriter:
    """It holds the patients' data, which a pickled result must not."""

    def __init__(self, write: Write | None = None) -> None:
        self.write = write

    def __reduce__(self) -> tuple[Any, ...]:
        return CheckWriter, ()

    def __deepcopy__(self, _: object) -> Self:
        return self


@dataclass(frozen=True, kw_only=True)
class Checkable(Result):
    _check: CheckWriter = field(default=CheckWriter(), repr=False, compare=False)

    def save(self, path: FilePath, format: str | None = None) -> None:
        """As any result. To a name that ends in .R, it writes a second programmer's check."""
        if (format or Path(path).suffix[1:]).lower() != "r":
            super().save(path, format)
        elif self._check.write is None:
            raise DtlcError(
                "This result no longer holds its data: run analyse again, and save that."
            )
        else:
            self._check.write(path, self._inputs)


Analysed = TypeVar("Analysed", bound=Checkable)


def with_check(result: Analysed, write: Write) -> Analysed:
    return replace(result, _check=CheckWriter(write))
