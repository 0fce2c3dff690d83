"""Tell whoever is listening what a long computation is doing."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def announce(task: str, fraction: float | None = None) -> None:
    if (listen := listener.get()) is not None:
        listen(task, fraction)
