"""What several test files share."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import dtlc
from dtlc.frontends.cli.commands import application
from dtlc.trial.defaults import _in_format_1
from dtlc.trial.gathering import SETTINGS, gather
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.layout import without_spare_stages

APP = application()
ROOT = Path(__file__).parent.parent
POPTARTS = ROOT / "examples" / "poptarts.toml"
EXACT = json.loads((ROOT / "tests/reference/exact.json").read_text())
RPACT = json.loads((ROOT / "tests/reference/rpact.json").read_text())["cases"]
SELECTION, COUNTS, ANALYSIS, GUARANTEES = (
    json.loads((ROOT / f"tests/reference/{name}.json").read_text())
    for name in ("selection", "counts", "analysis", "guarantees")
)
ROSSINI = {
    "schedule": "7:5:3",
    "n": [201, 427, 944],
    "n_control": [402, 854, 1887],
    "upper": "inf, inf, 2.5758",
    "futility": [0.2533, 1.0803],
}
AWKWARD_TITLE = 'R&D <b>50%</b> _x_ $\\input{a} [red] """'
NORMAL = {"effect": 0.545, "uninteresting": 0.178}


def needs(*programs):
    return _skip_without([program for program in programs if shutil.which(program) is None])


def needs_r(*packages):
    return _skip_without([f"R's {name}" for name in packages if name not in _r_packages()])


def _skip_without(missing):
    """Unless DTLC_REQUIRE_TOOLS says that they must be there."""
    optional = not os.environ.get("DTLC_REQUIRE_TOOLS")
    return pytest.mark.skipif(bool(missing) and optional, reason=f"not installed: {missing}")


@cache
def _r_packages():
    if shutil.which("Rscript") is None:
        return []
    command = ["Rscript", "-e", "cat(.packages(all.available = TRUE))"]
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def cli(*arguments, **options):
    return CliRunner().invoke(APP, [str(x) for x in arguments], catch_exceptions=False, **options)


def table(rows, columns="arm stage n mean"):
    return [dict(zip(columns.split(), row, strict=True)) for row in rows]


def said(result):
    return " ".join(str(result).split())


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True)


@cache
def module_of(rule, method="cuts"):
    return dtlc.compile_rule(rule, method).module


def sample_z(n, n_control, effects, trials=400_000, seed=5):
    """z[trial, arm, analysis], from first principles and with sd 1."""
    sizes = np.array([n_control, *[n] * len(effects)], dtype=float)
    noise = np.random.default_rng(seed).standard_normal((trials, *sizes.shape))
    means = (noise * np.sqrt(np.diff(sizes, prepend=0))).cumsum(axis=2) / sizes
    differences = means[:, 1:] - means[:, :1] + np.array(effects)[:, None]
    return differences / np.sqrt(1 / sizes[1] + 1 / sizes[0])


def largest_gap(result, expected, keys=("stop", "recommend", "reject", "fwer")):
    def of(source, key):
        return np.array(source[key] if isinstance(source, dict) else getattr(source, key))

    return max(np.abs(of(result, key) - of(expected, key)).max() for key in keys)


class DroppedArmToo(dtlc.SuperiorityDropTheLoser):
    """The arm being dropped must also be above the boundary for the trial to stop."""

    name = "dropped-arm-too"

    def success(self, present, kept, j):
        return dtlc.intersection(present, lambda k: dtlc.A(k, j))


class Textbook:
    """dtlc's commands under the conventions of the reference values, where a trial takes them.

    Those are normal theory, t taken as z, binding futility, and the PWER.
    """

    def __getattr__(self, name):
        return partial(self.run, getattr(dtlc, name))

    @staticmethod
    def run(command, *arguments, **settings):
        own = {key: value for key, value in settings.items() if key in (*SETTINGS, "rule_file")}
        with warnings.catch_warnings(action="ignore"):
            try:
                given = gather(arguments[0] if arguments else None, own)
                usual = _in_format_1(resolve(without_spare_stages(given)))
            except dtlc.DtlcError:
                usual = {}
        return command(*arguments, **usual | settings)


textbook = Textbook()
