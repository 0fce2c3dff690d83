"""Results to standard output; progress, warnings and errors to standard error."""

import io
import os
import shutil
import stat
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TextIO

import typer
from rich.console import Console

from dtlc import progress
from dtlc.errors import DtlcError, collected
from dtlc.presentation.blocks import Block, Document, Notes, Paragraph, plain
from dtlc.presentation.terminal import HEIGHT, PIPE_WIDTH, encodable, show

QUIET_SECONDS = 2.0
LOG_SECONDS = 10.0


def tell(message: str) -> None:
    print(encodable(message, sys.stderr.encoding or "utf-8"), file=sys.stderr, flush=True)


def print_document(document: Document) -> None:
    is_window = sys.stdout.isatty() or "COLUMNS" in os.environ
    width = max(20, shutil.get_terminal_size().columns) if is_window else PIPE_WIDTH
    console = Console(width=width, height=HEIGHT, highlight=False)
    show(document, console, is_window)


def print_source(text: str) -> None:
    """Programs and documents are UTF-8, whatever the console is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    sys.stdout.write(text)
    sys.stdout.flush()


class Progress:
    """Silent at first. Then a bar in a terminal, and an occasional line anywhere else."""

    def __init__(self) -> None:
        self.task: str = "Working"
        self.fraction: float | None = None
        self.started, self.done = time.monotonic(), threading.Event()
        self.thread = threading.Thread(target=self.watch, daemon=True)

    def update(self, task: str, fraction: float | None) -> None:
        self.task, self.fraction = task, fraction

    def watch(self) -> None:
        if self.done.wait(QUIET_SECONDS):
            return
        if sys.stderr.isatty():
            self.draw()
            return
        while not self.done.is_set():
            share = "" if self.fraction is None else f" {self.fraction:.0%}"
            tell(f"{self.task}{share} ({time.monotonic() - self.started:.0f} s so far)")
            self.done.wait(LOG_SECONDS)

    def draw(self) -> None:
        from rich.progress import BarColumn, TaskProgressColumn
        from rich.progress import Progress as Bar

        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[spent]}")
        with Bar(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            row = bar.add_task(self.task, total=None, spent="")
            while not self.done.wait(0.1):
                bar.tasks[0].total = None if self.fraction is None else 1
                spent = f"{time.monotonic() - self.started:.0f} s"
                bar.update(row, description=self.task, completed=self.fraction or 0, spent=spent)


def _status(stream: TextIO) -> os.stat_result | None:
    try:
        return os.fstat(stream.fileno())
    except (OSError, ValueError):
        return None


def each_once(document: Document, said: list[str], is_record: bool) -> Document:
    """Takes each warning that stands in both out of the document, or out of `said`.

    A record, or a file that will be read later, keeps its warnings.
    """
    out, error = _status(sys.stdout), _status(sys.stderr)
    if out and error and os.path.samestat(out, error):
        held = {line for block in document.blocks for line in _lines(block)}
        said[:] = [message for message in said if message not in held]
    elif not (is_record or (out and stat.S_ISREG(out.st_mode))):
        blocks = [
            replace(block, lines=[line for line in block.lines if line not in said])
            if isinstance(block, Notes)
            else block
            for block in document.blocks
            if not (_lines(block) and set(_lines(block)) <= set(said))
        ]
        return replace(document, blocks=blocks)
    return document


def _lines(block: Block) -> Sequence[str]:
    if isinstance(block, Paragraph):
        return [plain(block.content)]
    return block.lines if isinstance(block, Notes) else []


def tell_warnings(said: list[str]) -> None:
    for message in said:
        tell(f"Warning: {message}")


@contextmanager
def working(tells: bool = True) -> Iterator[list[str]]:
    """Show progress on the work inside. The list then gains its warnings."""
    display = Progress()
    token = progress.listener.set(display.update)
    display.thread.start()
    try:
        with collected() as said:
            yield said
    finally:
        display.done.set()
        display.thread.join()
        progress.listener.reset(token)
    tell_warnings(said if tells else [])


@contextmanager
def tidy_exit() -> Iterator[None]:
    try:
        yield
    except DtlcError as error:
        tell(f"Error: {error}")
        raise typer.Exit(2) from None
    except MemoryError:
        tell("Error: This needs more memory than there is. Give less data, or a smaller trial.")
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        tell("Stopped.")
        raise typer.Exit(130) from None


@contextmanager
def standard_output() -> Iterator[None]:
    """Files report their own failures, so an OSError that gets this far is the stream's."""
    if sys.stdout is None:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.filename is not None:
            raise
        # Python flushes once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            tell(f"Error: Cannot write to standard output: {error.strerror}. Send it elsewhere.")
        sys.exit(2)
