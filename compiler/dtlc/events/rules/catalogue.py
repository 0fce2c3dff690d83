"""Find a rule by its name: among dtlc's own, or in a user's file."""

import copyreg
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.events.rules import drop_the_loser, keep_promising, pairwise
from dtlc.files import FilePath

DEFAULT = drop_the_loser.SuperiorityDropTheLoser


def rules_in(module: ModuleType) -> dict[str, type[Rule]]:
    """The finished rules that a module defines, less those whose names start with _."""
    found: dict[str, type[Rule]] = {}
    for kind in vars(module).values():
        is_own = isinstance(kind, type) and kind.__module__ == module.__name__
        is_rule = is_own and issubclass(kind, Rule) and not kind.__name__.startswith("_")
        if is_rule and found.setdefault(kind.name, kind) is not kind:
            raise DtlcError(f"Two rules are named {kind.name}: give each its own name.")
    return found


BUILT_IN = rules_in(drop_the_loser) | rules_in(keep_promising) | rules_in(pairwise)
IN_BRIEF = {
    "superiority-dtl": "Drop the worst, or stop early",
    "dtl": "Drop the worst, never stop early",
    "multi-arm": "One stage",
    "mams": "Drop only futile arms (MAMS)",
    "separate": "A separate trial for each arm",
    "pairwise": "No control: compare every pair",
}
"""For a menu, where a rule's label would be too long."""


@contextmanager
def users_code(subject: str) -> Iterator[None]:
    """Whatever a user's code raises becomes one message, which names its last line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        package = str(Path(__file__).parents[2])
        frames = traceback.extract_tb(error.__traceback__)
        own = [
            f for f in frames if not f.filename.startswith((package, "<frozen", sys.base_prefix))
        ]
        if isinstance(error, DtlcError) and not own:
            raise
        place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        reason = str(error) if isinstance(error, DtlcError) else f"{type(error).__name__}: {error}"
        raise DtlcError(
            f"{subject} failed{place}: {' '.join(reason.split()).rstrip('.')}. Mend the rule."
        ) from None


def load_rules(path: FilePath) -> dict[str, type[Rule]]:
    """Run a Python file, and take the rules that it defines."""
    try:
        source = Path(path).read_bytes()
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a path")
        raise DtlcError(f"Cannot read the rule file {path}: {reason}. Check its name.") from None
    found = rules_in(_run(str(path), source))
    finished = {name: kind for name, kind in found.items() if not inspect.isabstract(kind)}
    if not finished:
        raise DtlcError(
            f"The rule file {path} defines no whole rule: write a subclass of dtlc.Rule, with "
            "stops and goes_on, or of one of dtlc's rules."
        )
    return finished


@lru_cache(maxsize=32)
def _run(path: str, source: bytes) -> ModuleType:
    """An unchanged file gives the same classes, so that what was compiled from them is kept."""
    module = ModuleType(f"dtlc_rules_{sha256(path.encode() + source).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    with users_code(f"The rule file {path}"):
        exec(compile(source, path, "exec"), vars(module))
    vars(module)["__rule_file__"] = RuleFile(path, source)
    for kind in vars(module).values():
        if isinstance(kind, type) and issubclass(kind, Rule) and kind.__module__ == module.__name__:
            copyreg.pickle(kind, lambda rule: (_blank, with_file(type(rule)), vars(rule)))
    return module


@dataclass(frozen=True)
class RuleFile:
    """Unpickled, it runs again, so that another process can find the classes that follow it."""

    path: str
    source: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.path, self.source)


def with_file(rule: Rule | type[Rule]) -> tuple[RuleFile | None, Rule | type[Rule]]:
    return getattr(sys.modules.get(rule.__module__), "__rule_file__", None), rule


def _blank(_: object, kind: type[Rule]) -> Rule:
    return kind.__new__(kind)
