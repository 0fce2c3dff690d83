"""Ask a generated three-arm program, in Python, R or C, for its own integrals and probabilities."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from dtlc.codegen.driver import compile_rule
from dtlc.codegen.emit.loading import load_module
from dtlc.errors import DtlcError
from dtlc.events.rules.catalogue import DEFAULT
from dtlc.files import FilePath
from dtlc.rendering import render
from dtlc.runtime.arrays import Array
from dtlc.runtime.rectangles.integrator import Box

PAPERS_RULE = DEFAULT([3, 2, 1])
TOLERANCE = 2e-5
SECONDS = 600


class Probe(NamedTuple):
    """A trial with equal stages of n."""

    n: float
    sd: float
    upper: tuple[float, ...]
    effects: tuple[float, ...]

    @property
    def arguments(self) -> tuple[Any, ...]:
        sizes = [self.n * j for j in (1, 2, 3)]
        return sizes, sizes, self.upper, self.effects, self.sd


class Failure(Exception):
    """The program did not answer."""


class Emitted(Protocol):
    def integrals(self, events: Sequence[str], at: Probe) -> dict[str, list[Box]]: ...

    def figures(self, at: Probe) -> Array:
        """Arm 1's Φ and ν at each analysis, then each Ψ, then the FWER."""

    def pwer(self, at: Probe) -> float: ...


class InPython:
    def __init__(self, source: str) -> None:
        self.source = source

    def _call(self, function: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):
                return getattr(load_module(self.source), function)(*arguments, **keywords)
        except Exception as error:
            raise Failure(f"{function} raised {type(error).__name__}: {error}") from None

    def integrals(self, events: Sequence[str], at: Probe) -> dict[str, list[Box]]:
        return {event: self._call("integrals", event, *at.arguments) for event in events}

    def figures(self, at: Probe) -> Array:
        found = self._call("evaluate", *at.arguments, tolerance=TOLERANCE)
        return np.array([*found.recommend[0], *found.reject[0], *found.stop, found.fwer])

    def pwer(self, at: Probe) -> float:
        return float(self._call("design", 1.0, upper=at.upper, power=0.6, tolerance=1e-3).pwer)


class InR:
    def __init__(self, path: FilePath) -> None:
        if shutil.which("Rscript") is None:
            raise DtlcError(f"Checking {path} needs R and mvtnorm: put Rscript on your path.")
        self.path = Path(path).resolve()

    def _run(self, at: Probe, what: str, events: Sequence[str] = ()) -> list[list[str]]:
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "verify.R")
            script.write_text(
                render("r/verify.R", at=at, what=what, events=events), encoding="utf-8"
            )
            lines = _output_of(["Rscript", script, self.path]).splitlines()
        return [line.split()[1:] for line in lines if line.startswith("dtlc ")]

    def integrals(self, events: Sequence[str], at: Probe) -> dict[str, list[Box]]:
        found: dict[str, list[Box]] = {event: [] for event in events}
        for event, size, weight, *numbers in self._run(at, "integrals", events):
            rows = np.array(numbers, dtype=float).reshape(int(size) + 3, int(size))
            found[event].append((float(weight), rows[0], rows[3:], rows[1], rows[2]))
        return found

    def figures(self, at: Probe) -> Array:
        return np.array(self._run(at, "figures")[0], dtype=float)

    def pwer(self, at: Probe) -> float:
        return float(self._run(at, "pwer")[0][0])


class InC:
    """It gives the power alone."""

    def __init__(self, source: str, path: FilePath) -> None:
        self.source, self.compiler = source, shlex.split(os.environ.get("CC") or "cc")
        if not self.compiler or shutil.which(self.compiler[0]) is None:
            raise DtlcError(f"Checking {path} needs a C compiler: put cc on your path, or set CC.")

    def powers(self, probes: Sequence[Probe]) -> list[float]:
        """With one more at the end, for bad arguments."""
        with tempfile.TemporaryDirectory() as folder:
            program, main, built = (Path(folder, name) for name in ("trial.c", "main.c", "trial"))
            program.write_text(self.source, encoding="utf-8")
            main.write_text(render("c/verify.c", probes=probes), encoding="utf-8")
            _output_of([*self.compiler, "-std=c99", program, main, "-o", built, "-lm"])
            printed = _output_of([built]).split()
        try:
            return [float(word) for word in printed[-len(probes) - 1 :]]
        except ValueError:
            raise Failure("it printed something of its own") from None


def _output_of(command: Sequence[FilePath]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, timeout=SECONDS)
    except subprocess.TimeoutExpired:
        raise Failure(f"it gave no answer in {SECONDS} s") from None
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").split())[:200]
        raise Failure(said or f"it ended with the code {done.returncode}")
    return done.stdout.decode(errors="replace")


def fresh_program() -> Emitted:
    return InPython(compile_rule(PAPERS_RULE, "rectangles", expansion="paper").source)


def open_program(path: FilePath) -> tuple[Emitted | InC, bool]:
    """The program, and whether it is in the paper's expansion. Nothing is run yet."""
    try:
        source = Path(path).read_text(encoding="utf-8-sig")
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a text file")
        raise DtlcError(f"Cannot read {path}: {reason}. Check the file's name.") from None
    heading = re.search(
        r"(?:Power, operating characteristics and design|power of a trial): (.*)\.", source
    )
    if heading is None or "Generated by dtlc" not in source:
        raise DtlcError(f"{path} is not a rule's program from dtlc generate: give one that is.")
    if heading[1] != repr(PAPERS_RULE):
        raise DtlcError(
            f"{path} is for {heading[1]}, and the paper's integrals are for {PAPERS_RULE}: "
            "generate a program with --arms 3."
        )
    if source.lstrip().startswith("/*"):
        return InC(source, path), False
    program = InR(path) if "\nlibrary(mvtnorm)" in source else InPython(source)
    return program, "in the paper expansion" in source
