"""How the data were written down."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class DataFormat:
    """What is None is taken from the data, and asked for when they leave doubt."""

    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    cumulative: bool | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "DataFormat":
        return cls(**{f.name: given[f.name] for f in fields(cls) if f.name in given})
