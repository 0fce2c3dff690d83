import re
from functools import cache

import pytest

import dtlc
from support import cli, needs_r

KINDS = {
    "paper.py": {"expansion": "paper"},
    "compact.py": {"method": "rectangles"},
    "cuts.py": {},
    "paper.R": {"expansion": "paper", "language": "r"},
}


@cache
def source_of(name):
    return dtlc.generate(arms=3, **KINDS[name]).source


def verified(folder, name, source):
    (folder / name).write_text(source, encoding="utf-8")
    return cli("verify", folder / name)


@pytest.mark.parametrize(
    "name",
    [
        "cuts.py",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("paper.py", "compact.py")),
        pytest.param("paper.R", marks=[needs_r("mvtnorm"), pytest.mark.slow]),
    ],
)
def test_a_generated_program_agrees_with_the_paper(name, tmp_path):
    result = verified(tmp_path, name, source_of(name))
    assert (result.exit_code, "Program's phi2" in result.stdout) == (0, "paper" in name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "after", "old", "new"),
    [
        ("paper.py", 'events["phi2"]', r"beats\((\d), (\d)", r"beats(\2, \1"),
        ("paper.py", 'events["psi3"]', r"below\(", "above("),
        ("paper.py", 'events["fwer2"]', r"above\(", "below("),
        ("paper.py", "def covariance_two_arms", r"sigma_0\*\*2 / \(", "sigma_0 / ("),
        ("paper.py", "def evaluate(", "result = ", "result = 1 / 0; "),
        ("cuts.py", 'Step("start", "phi1"', r"above\(UPPER\)", "below(UPPER)"),
        pytest.param("paper.R", "EVENTS$nu2", r"above\(", "below(", marks=needs_r("mvtnorm")),
    ],
)
def test_one_altered_comparison_is_found(name, after, old, new, tmp_path):
    head, mark, tail = source_of(name).partition(after)
    altered, changes = re.subn(old, new, tail, count=1)
    result = verified(tmp_path, name, head + mark + altered)
    assert (changes, result.exit_code, "MISMATCH" in result.stdout) == (1, 1, True)


def test_a_file_that_the_paper_cannot_check_is_refused_unrun(tmp_path):
    assert "--arms 3" in verified(tmp_path, "two.py", dtlc.generate(arms=2).source).stderr
    result = verified(tmp_path, "other.py", "raise SystemExit(7)")
    assert (result.exit_code, "not a rule's program" in result.stderr) == (2, True)
