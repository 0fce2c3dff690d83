"""The command line. It loads nothing heavy until a command runs."""

import os


def main() -> None:
    # The matrices are small: more threads only slow them, and would make the digits vary.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from dtlc.frontends.cli.commands import app
    from dtlc.frontends.cli.console import standard_output

    with standard_output():
        app(prog_name="dtlc")
