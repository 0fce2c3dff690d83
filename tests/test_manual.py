"""The examples in the README, the docs and the lesson all run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT, cli, needs_r, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ("worked_case", "validation", "seamless", "reporting", "choosing", "generating", "method")


def blocks(page):
    return re.findall(
        r"(?ms)^```(console|python|toml|csv)\n(.*?)^```", page.read_text(encoding="utf-8")
    )


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {}
    for language, code in blocks(page):
        if name := {"toml": "trial.toml", "csv": "data.csv"}.get(language):
            (tmp_path / name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, namespace)
        for example in code.split("$ ")[1:] if language == "console" else []:
            command, *shown = example.splitlines()
            program, *arguments = shlex.split(command, comments=True)
            if program == "dtlc":
                result = cli(*arguments)
                assert result.exit_code == (2 if "Error:" in example else 0), result.output
                output = result.output
            else:
                done = python(*arguments)
                assert (program, done.returncode) == ("python", 0)
                output = done.stdout.decode()
            assert [
                line for line in shown if line != "..." and squeezed(line) not in squeezed(output)
            ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_lesson_runs():
    notebook = nbformat.read(ROOT / "examples" / "lesson.ipynb", as_version=4)
    NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": ROOT / "examples"}}
    ).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert any("text/latex" in data for data in shown)
    assert any("1854" in data.get("text/html", "") for data in shown)


@pytest.mark.slow
@needs_r("reticulate")
def test_the_example_in_r_runs(tmp_path):
    (code,) = re.findall(r"(?ms)^```r\n(.*?)^```", (ROOT / "docs/from_r.md").read_text("utf-8"))
    # Under Debian's Python, reticulate does not follow an editable install by itself.
    follow = f"reticulate::import('site')$addsitedir({sysconfig.get_path('purelib')!r})\n"
    (script := tmp_path / "example.R").write_text(follow + code)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert "Power under the LFC" in done.stdout


def test_each_design_of_the_opening_table_is_found():
    table = PAGES[0].read_text("utf-8").split("## Which design fits")[1].split("\n## ")[0]
    examples = re.findall(r"\| `(--[^`]*)` \|", table)
    assert len(examples) == table.count("\n| ") - 1
    for flags in examples:
        assert "Max N" in cli("design", *flags.split()).stdout, flags
