"""Load a generated program as a module, whose results can travel to another process."""

import copyreg
import sys
import threading
import zlib
from dataclasses import is_dataclass
from functools import lru_cache
from hashlib import sha256
from types import ModuleType
from typing import Any, TypeVar

from dtlc.kernel.programs import speed_up

Linked = TypeVar("Linked")
_LOCK = threading.Lock()


@lru_cache(maxsize=64)
def load_module(source: str) -> ModuleType:
    """One source is one module, so that equal results are equal however they were loaded."""
    name = f"dtlc_generated_{sha256(source.encode()).hexdigest()[:12]}"
    with _LOCK:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            try:
                exec(compile(source, f"<{name}>", "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
            speed_up(module)
            _make_portable(module, zlib.compress(source.encode(), 1))
        return sys.modules[name]


def link(source: str, function: str, kind: type[Linked]) -> Linked:
    """What a function returns, in a program that imports dtlc's runtime and so has its types."""
    namespace: dict[str, Any] = {"__name__": "dtlc_linked"}
    exec(compile(source, "<dtlc_linked>", "exec"), namespace)
    found = namespace[function]()
    assert isinstance(found, kind)
    return found


def _make_portable(module: ModuleType, packed: bytes) -> None:
    """Another process cannot import the module, so each result takes its source along."""

    def reduce(value: Any) -> Any:
        arguments = value.args if isinstance(value, Exception) else ()
        return _blank, (packed, type(value).__name__, arguments), vars(value)

    for kind in vars(module).values():
        is_own = isinstance(kind, type) and kind.__module__ == module.__name__
        if is_own and (is_dataclass(kind) or issubclass(kind, Exception)):
            copyreg.pickle(kind, reduce)


def _blank(packed: bytes, name: str, arguments: tuple[Any, ...]) -> Any:
    kind = getattr(load_module(zlib.decompress(packed).decode()), name)
    return kind.__new__(kind, *arguments)
