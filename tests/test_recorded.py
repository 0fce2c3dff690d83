"""A change of structure moves no figure. These are dtlc's own, and so show only that."""

import json
import re

import pytest

from recording import RECORD, cases, figures

RECORDED = dict(map(json.loads, RECORD.read_text(encoding="utf-8").splitlines()))
CASES = cases()
NUMERICAL_ERROR = re.compile(r"/(error|expected_\w+_error|unbiased_error|conditional_power_error)$")
"""These estimates depend on the kernel, and are no figures of the trial."""


def flat(value, path=""):
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {at: x for key, part in parts for at, x in flat(part, f"{path}/{key}").items()}
    return {path: value}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_figures_are_as_recorded(name):
    then, now = flat(RECORDED[name]), flat(figures(CASES[name]))
    # Four standard errors of a difference. They are of probabilities, and sizes vary in proportion.
    close = 4 * 2**0.5 * (then.get("/error") or 0) if then.get("/trials") else 0
    close = max(close, 1e-6)
    for key, value in then.items():
        if NUMERICAL_ERROR.search(key):
            continue
        expected = pytest.approx(value, rel=close, abs=close) if type(value) is float else value
        assert (key, now.get(key, "absent")) == (key, expected)
