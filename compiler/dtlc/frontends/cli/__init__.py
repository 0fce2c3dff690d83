"""The command line. It loads nothing heavy until a command is named."""

import atexit
import gc
import os
import signal
import sys


def main() -> None:
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        _run()
    except (KeyboardInterrupt, Exception):
        # A library that is interrupted as it loads may raise an error of its own in its place.
        if not interrupts:
            raise
        print("Stopped.", file=sys.stderr)
    finally:
        # One that is half loaded can also crash as Python shuts down.
        if interrupts:
            sys.stderr.flush()
            os._exit(130)


def _run() -> None:
    # The matrices are small: more threads only slow them, and would make the digits vary.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make many objects that all live on, and collecting among them is a tenth of a run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from dtlc.frontends.cli.commands import application
    from dtlc.frontends.cli.console import standard_output

    with standard_output():
        has_command = not all(argument.startswith("-") for argument in sys.argv[1:])
        application(with_flags=has_command)(prog_name="dtlc")
