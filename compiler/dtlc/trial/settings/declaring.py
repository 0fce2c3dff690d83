"""A setting is declared once, as a field of the class that uses it.

The flags, the explorer's form and the checks on what people type all come from that declaration.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from dtlc.errors import caution
from dtlc.presentation.phrases import listed
from dtlc.trial.settings import readers


class Topic(StrEnum):
    """The headings of the help and the form, the common ones first."""

    TRIAL = "The trial"
    TARGET = "What to detect (give one endpoint)"
    ERRORS = "Error rates and power"
    MARGINS = "Margins, for non-inferiority or super-superiority"
    EARLY = "An early outcome, for the interim analyses"
    ANALYSES = "Analyses and boundaries"
    COMBINATION = "The combination test"
    ALLOCATION = "Allocation"
    CALENDAR = "Patients and months"
    GIVEN = "Given sizes, boundaries and effects"
    DATA = "The data"
    SEARCH = "The search"
    COMPUTATION = "Computation"


DESIGNING = frozenset({"design", "compare", "optimise", "report", "explore"})
EVALUATING = frozenset({"evaluate", "simulate", "derive"})
COMMANDS = DESIGNING | EVALUATING | {"generate", "analyse"}
_TAKEN_BY = {
    Topic.CALENDAR: COMMANDS - {"generate", "derive"},
    Topic.GIVEN: EVALUATING,
    Topic.DATA: frozenset({"analyse"}),
    Topic.SEARCH: frozenset({"optimise"}),
}


@dataclass(frozen=True)
class Setting:
    topic: Topic
    label: str
    read: Callable[[Any], Any]
    meaning: str
    usual: str = ""
    """The default, in words."""
    name: str = ""
    """What people type, where that is not the field's own name."""
    commands: frozenset[str] = frozenset()
    """Those that take it, if not the topic's."""
    choices: tuple[str, ...] = ()
    examples: tuple[str, ...] = ()
    slider: tuple[float, float, float, float] | None = None
    """From, to, step, and where it stands while its field is empty."""
    percent_hint: str = ""
    """What to say to someone who gives it a percentage."""
    is_one_or_many: bool = False

    @property
    def help(self) -> str:
        return self.meaning + (f" Default: {self.usual}." if self.usual else "")

    def is_taken_by(self, command: str) -> bool:
        return command in (self.commands or _TAKEN_BY.get(self.topic, COMMANDS))


def setting(*parts: Any, default: Any = None, compare: bool = True, **more: Any) -> Any:
    """A dataclass's field. The other arguments are those of `Setting`."""
    if default not in (None, (), "", {}) and len(parts) < 5:
        more.setdefault("usual", f"{default:g}" if type(default) is float else str(default).lower())
    metadata = {"setting": Setting(*parts, **more)}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, compare=compare, metadata=metadata)


def one_of(topic: Topic, label: str, meaning: str, names: Collection[str], **more: Any) -> Any:
    """`names` may map each choice to its other names."""
    return setting(topic, label, readers.options(names), meaning, choices=tuple(names), **more)


def switch(topic: Topic, label: str, meaning: str, **more: Any) -> Any:
    return setting(topic, label, readers.yes_or_no, meaning, choices=("true", "false"), **more)


def _fields(owner: Any) -> dict[str, Setting]:
    found = (owner.__dataclass_fields__[name] for name in owner.__annotations__)
    return {f.name: f.metadata["setting"] for f in found if f.metadata}


def declared(owner: type) -> dict[str, Setting]:
    """A dataclass's settings, by the names that people type."""
    return {one.name or name: one for name, one in _fields(owner).items()}


def typed_name(owner: Any, field_name: str) -> str:
    """What people type for a dataclass's field."""
    return str(owner.__dataclass_fields__[field_name].metadata["setting"].name or field_name)


def values_for(owner: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that build it from the settings given."""
    keys = {name: one.name or name for name, one in _fields(owner).items()}
    return {name: given[key] for name, key in keys.items() if key in given}


def warn_unused(given: Mapping[str, Any], keys: Sequence[str], reason: str) -> None:
    if unused := [key for key in keys if key in given]:
        caution(f"{listed(unused)} {'is' if len(unused) == 1 else 'are'} not used, as {reason}.")
