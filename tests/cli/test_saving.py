"""Nothing is saved over an input, or in another format than its name says."""

import subprocess

import pytest

import dtlc
from support import AWKWARD_TITLE, cli, needs

TRIAL = "arms = 2\neffect = 0.5\nsd = 1\n"
DATA = "arm,n,mean\ncontrol,44,0\n1,44,0.1\n2,44,0.3\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trial.toml").write_text(TRIAL)
    (tmp_path / "data.csv").write_text(DATA)
    return tmp_path


def test_an_analysis_is_not_saved_over_its_data(folder, monkeypatch):
    found = dtlc.analyse("trial.toml", "data.csv")
    (folder / "link.csv").symlink_to("data.csv")
    (folder / "other").mkdir()
    monkeypatch.chdir("other")
    for name in ("../data.csv", "../link.csv", folder / "trial.toml"):
        with pytest.raises(dtlc.DtlcError, match="is the input file: choose another name"):
            found.save(name)
    assert (folder / "data.csv").read_text() == DATA
    found.save("data.csv")
    assert "What was read" in (folder / "other" / "data.csv").read_text()


@pytest.mark.parametrize(
    "make",
    [
        dtlc.design,
        dtlc.evaluate,
        dtlc.derive,
        dtlc.generate,
        dtlc.report,
        lambda file: dtlc.simulate(file, trials=100),
        lambda file: dtlc.compare(file)["dtl"],
    ],
)
def test_nothing_is_saved_over_its_trial_file(make, folder):
    (folder / "trial.txt").write_text(TRIAL)
    with pytest.raises(dtlc.DtlcError, match="is the input file"):
        make("trial.txt").save("trial.txt")
    assert (folder / "trial.txt").read_text() == TRIAL


def test_another_results_input_may_be_replaced(folder):
    dtlc.design("trial.toml")
    dtlc.design(arms=3, effect=0.5).save("trial.toml")
    assert "arms = 3" in (folder / "trial.toml").read_text()


@pytest.mark.parametrize(
    ("name", "start"),
    [("x.md", "# Trial design"), ("x.txt", "Trial design"), ("x.tex", "% Written")],
)
def test_a_report_is_in_the_format_of_its_name(name, start, folder):
    run = cli("report", "trial.toml", "-o", name)
    text = (folder / name).read_text()
    assert text.startswith(start) and "<svg" not in text and "effect = 0.5" in text
    assert "has no plots" in run.stderr


@needs("pdflatex")
def test_a_report_in_latex_compiles(folder):
    with pytest.warns(dtlc.DtlcWarning, match="has no plots"):
        dtlc.report("trial.toml", title=AWKWARD_TITLE).save("x.tex")
    assert not subprocess.run(["pdflatex", "-halt-on-error", "x.tex"], input=b"").returncode


def test_a_report_is_not_written_as_json(folder):
    run = cli("report", "trial.toml", "-o", "x.json")
    assert run.exit_code and "run dtlc design" in run.stderr and not (folder / "x.json").exists()


def test_generate_does_not_ignore_sizes_in_silence():
    with pytest.warns(dtlc.DtlcWarning, match="n and effects are not used, as a program finds"):
        dtlc.generate(arms=2, effect=0.5, n=30, effects=[0.1, 0])


@pytest.mark.parametrize("more", [{}, {"stop_when": "any"}, {"boundary": "pocock"}, {"stages": 2}])
def test_a_correlation_alone_is_not_blamed_on_a_rule(more):
    with pytest.raises(dtlc.DtlcError, match="correlation is for an early outcome"):
        dtlc.design(arms=3, effect=0.5, correlation=0.4, **more)


def test_the_table_beside_a_check_replaces_no_file(folder):
    (folder / "data.csv").write_text(DATA.replace(",", " "))
    (folder / "trial_data.csv").write_text("mine")
    for _ in range(2):
        run = cli("analyse", "trial.toml", "data.csv", "-o", "trial.R", "--csv", "trial_data_2.csv")
        assert run.exit_code == 0 and '"trial_data_3.csv"' in (folder / "trial.R").read_text()
    assert (folder / "trial_data.csv").read_text() == "mine"
    assert (folder / "trial_data_3.csv").read_text().startswith("row,group")
    assert not (folder / "trial_data_2.csv").read_text().startswith("row,group")
    assert not (folder / "trial_data_4.csv").exists()


def test_a_report_and_its_plots_replace_no_file_that_was_not_named(folder):
    for name in ("report.html", "sizes.svg"):
        (folder / name).write_text("mine")
    for _ in range(2):
        assert "Wrote report_2.html" in cli("report", "trial.toml", "--plots", ".").stderr
    assert (folder / "report.html").read_text() == (folder / "sizes.svg").read_text() == "mine"
    assert [path.name for path in folder.glob("sizes_*")] == ["sizes_2.svg"]
