"""The command line. It loads nothing heavy until a command is named."""

import atexit
import gc
import os
import sys


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)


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
