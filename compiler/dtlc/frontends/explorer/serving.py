"""dtlc explore."""

import asyncio
import os
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from dtlc.commands.design import open_design
from dtlc.errors import DtlcError, caution, collected
from dtlc.files import FilePath
from dtlc.frontends.explorer import form
from dtlc.frontends.explorer.lanes import Spare
from dtlc.trial.gathering import read_settings
from dtlc.trial.settings.rule_choice import OwnRule
from dtlc.trial.settings.trial_files import MAX_BYTES

LOOPBACK, USUAL_PORT = "127.0.0.1", 8050


def explore(
    file: FilePath | None = None,
    /,
    *,
    port: int | None = None,
    browser: bool = True,
    on_ready: Callable[[str], None] = print,
    **settings: Any,
) -> None:
    """Serve the explorer on this machine until interrupted. `on_ready` is given its address.

    In a notebook it returns at once, and the page is served while the kernel lives.
    """
    if find_spec("shiny") is None:
        raise DtlcError(
            "The explorer is the extra dtlc[explore]. In dtlc's folder, run: pip install "
            '".[explore]"'
        )
    import uvicorn

    from dtlc.frontends.explorer.guarding import Guard
    from dtlc.frontends.explorer.page import application

    rule_file, spare = settings.get("rule_file"), Spare()
    state, note = _opening(file, settings)
    app = application(state, note, None if rule_file is None else os.path.abspath(rule_file), spare)
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        config = uvicorn.Config(
            Guard(app, port),
            log_level="error",
            ws_max_size=2 * MAX_BYTES,
            timeout_graceful_shutdown=1,
        )
        server = uvicorn.Server(config)
        own = listener.dup()

    async def serve() -> None:
        await server.serve([own])
        await spare.close()

    def run() -> None:
        with asyncio.Runner(loop_factory=_event_loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive() and not server.started:
        time.sleep(0.01)
    on_ready(address := f"http://{LOOPBACK}:{port}/")
    if browser:
        webbrowser.open(address)
    with suppress(RuntimeError):
        asyncio.get_running_loop()
        return
    try:
        while thread.is_alive():
            time.sleep(0.2)
    finally:
        server.should_exit = True
        thread.join(3)


def _event_loop() -> asyncio.AbstractEventLoop:
    """On Windows, a notebook makes the default loop one that can start no worker."""
    if sys.platform == "win32":
        return asyncio.ProactorEventLoop()
    return asyncio.SelectorEventLoop()


def _opening(file: FilePath | None, settings: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """What the page starts with, and its note: the warnings, or that this is an example."""
    rule_file = settings.get("rule_file")
    limits = [(name, settings[name]) for name in form.LIMITS if name in settings]
    others = {name: value for name, value in settings.items() if name not in form.LIMITS}
    with collected() as said:
        given = (opened := open_design(file, others, "explore")).given | read_settings(limits)
        if isinstance(given.get("rule"), OwnRule) and rule_file is None:
            raise DtlcError("The explorer runs a rule of your own from its file: give rule_file.")
        if file is not None and given.keys() & {"arms", "schedule"}:
            opened.spec()
    for message in said:
        caution(message)
    if given.keys() - {"rule", *form.LIMITS}:
        return form.as_state(given, rule_file), " ".join(said)
    note = "These are the rates of the paper's POPTARTS trial. Change anything."
    return form.as_state(form.EXAMPLE | given, rule_file), note


def _listening(port: int | None) -> socket.socket:
    """With no port given, the usual one if it is free, and otherwise any."""
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except (OSError, OverflowError, TypeError):
        if port is None:
            return _listening(0)
        raise DtlcError(
            f"port = {port} cannot be opened: choose a free one from 1024 to 65535."
        ) from None
