"""A process that runs one job at a time, and drops it as soon as a newer one comes.

Requests and replies are lines of JSON. A thread could not be stopped in the middle of a long sum.
"""

import _thread
import gc
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import Any, TextIO

from dtlc import progress
from dtlc.errors import DtlcError

PROGRESS_SECONDS = 0.2
DONE_ONCE = ("<frozen importlib", "_qmc.py")
"""An import, or SciPy's reading of its Sobol' tables, would stay half done for every later job."""


class Superseded(BaseException):
    """No handler of ordinary errors may swallow it."""


class Worker:
    def __init__(self, replies: TextIO) -> None:
        self.replies, self.requests = replies, queue.SimpleQueue[dict[str, Any]]()
        self.may_drop, self.number, self.told = False, 0, 0.0

    def listen(self) -> None:
        for line in sys.stdin:
            self.requests.put(json.loads(line))
            _thread.interrupt_main()
        os._exit(0)

    def interrupted(self, number: int = 0, frame: FrameType | None = None) -> None:
        if not self.may_drop or self.requests.empty():
            return
        files = (one.f_code.co_filename for one, _ in traceback.walk_stack(frame)) if frame else ()
        if any(part in name for name in files for part in DONE_ONCE):
            threading.Timer(0.005, _thread.interrupt_main).start()
        else:
            self.may_drop = False
            raise Superseded

    def swallowed(self, what: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a finaliser, so it is raised again."""
        if what.exc_type is Superseded:
            self.may_drop = True
            threading.Timer(0.005, _thread.interrupt_main).start()
        else:
            sys.__unraisablehook__(what)

    def send(self, change: dict[str, Any]) -> None:
        could_drop, self.may_drop = self.may_drop, False
        print(json.dumps({"number": self.number, **change}), file=self.replies, flush=True)
        self.may_drop = could_drop
        self.interrupted()

    def announce(self, task: str, fraction: float | None) -> None:
        if fraction is None or time.monotonic() > self.told + PROGRESS_SECONDS:
            self.told = time.monotonic()
            self.send({"progress": task if fraction is None else f"{task}: {fraction:.0%}"})

    def run(self, request: dict[str, Any]) -> None:
        from dtlc.frontends.explorer import form, jobs, offering

        self.number, rule_file, shown = request["number"], request["rule_file"], form.NAMES
        try:
            self.may_drop = True
            self.interrupted()
            if request["job"] == "design":
                shown = form.used(values := request["values"], rule_file)
                usual = offering.defaults(values, rule_file)
                stops = offering.refused_stops(values, rule_file)
                text = {"aside": form.set_aside(values, shown)}
                self.send({"shown": shown, "usual": usual, "refused_stops": stops, "text": text})
            for change in jobs.JOBS[request["job"]](
                form.settings_of(request["values"], rule_file), request["details"]
            ):
                self.send(change)
            ending: dict[str, Any] = {}
        except DtlcError as error:
            ending = {"error": str(error), "field": form.field_of(str(error), shown)}
        except Exception as error:
            # Compiled code, such as matplotlib's, can turn the drop into an error of its own.
            if not self.may_drop and not self.requests.empty():
                raise Superseded from None
            traceback.print_exc()
            ending = {
                "error": (
                    f"dtlc failed unexpectedly ({type(error).__name__}). The terminal says more."
                )
            }
        self.may_drop = False
        self.send({"done": True, **ending})


def main() -> None:
    # Whatever a user's rule file writes to descriptor 1 must not be taken for a reply.
    worker = Worker(open(os.dup(1), "w", encoding="utf-8"))  # noqa: SIM115
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, worker.interrupted)
    sys.unraisablehook = worker.swallowed
    warnings.simplefilter("ignore")
    progress.listener.set(worker.announce)
    gc.set_threshold(50_000)  # Imports make many objects, and little garbage.
    # A spare worker does its imports while it waits.
    for module in (
        "frontends.explorer.jobs",
        "commands.derive.deriving",
        "commands.optimise",
        "results.front_plot",
        "commands.report",
        "commands.generate",
        "commands.compare",
        "codegen.emit.orders",
    ):
        import_module(f"dtlc.{module}")
    import_module("latex2mathml.converter")
    # On Windows, NumPy hangs as it loads if a thread is waiting on standard input.
    threading.Thread(target=worker.listen, daemon=True).start()
    while True:
        with suppress(Superseded):
            worker.run(worker.requests.get())


if __name__ == "__main__":
    main()
