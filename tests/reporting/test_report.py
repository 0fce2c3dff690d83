import html
import re
from functools import cache

import pytest

import dtlc
from dtlc.results import plots
from support import AWKWARD_TITLE, POPTARTS, cli


@cache
def poptarts():
    return dtlc.report(POPTARTS, title=AWKWARD_TITLE)


def test_the_report_holds_what_a_protocol_needs():
    page = poptarts().html
    text = html.unescape(re.sub("<[^>]*>", "", page))
    for phrase in (
        "at most 1854 patients",
        "90.1% power",
        "0.024923",
        "Simulated patients",
        "3582",
        dtlc.__version__,
        AWKWARD_TITLE,
    ):
        assert phrase in text
    assert page.count("<svg") == 7
    assert not re.search(r"<script|<b>|https?:|src=", page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))


def test_its_settings_reproduce_it_to_the_byte(tmp_path):
    listing = html.unescape(re.search("<pre>(.*)</pre>", poptarts().html, re.DOTALL)[1])
    (tmp_path / "trial.toml").write_text(listing, encoding="utf-8")
    assert cli("report", tmp_path / "trial.toml", "-o", tmp_path / "r.html").exit_code == 0
    assert (tmp_path / "r.html").read_text(encoding="utf-8") == poptarts().html


def test_the_curves_pass_through_the_design():
    report = poptarts()
    for name, chosen in (("power_by_effect", 7), ("power_by_n", 206)):
        curve = report.plots[name].axes[0].lines[0].get_xydata()
        assert curve[abs(curve[:, 0] - chosen).argmin()] == pytest.approx(
            [chosen, report.design.power], abs=1e-4
        )


@pytest.mark.parametrize(("format", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_plots_are_saved(format, start, tmp_path):
    paths = poptarts().save_plots(tmp_path / "plots", format)
    assert [path.read_bytes().startswith(start) for path in paths] == [True] * 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "trial",
    [
        {"arms": 1, "effect": -0.5},
        {"arms": ["$\\bad{", "低"], "rule": "mams", "hazard_ratio": 0.6, "error_rate": "fwer"},
        {"arms": 2, "rule": "separate", "categories": [0.3, 0.3, 0.4], "odds_ratio": 2},
        {"schedule": [5, 2], "rule": "dtl", "effect": 0.5, "upper": 2.1},
        {"arms": 2, "effect": 0.5, "sd": [1, 1, 2], "tolerance": 1e-3},
    ],
)
def test_other_trials(trial):
    report = dtlc.report(**trial, trials=2000)
    assert f"{report.design.power:.1%} power" in report.html
    assert report.html.count("<svg") == 7


def test_the_designs_cautions_follow_the_protocol_paragraph():
    report = dtlc.report(arms=2, effect=0.5, method="simulation", trials=2000)
    assert "sample size is an estimate" in report.html.partition("Assumptions")[0]


def test_a_survival_trial_is_plotted_against_the_events_that_trigger_its_analyses():
    found = dtlc.report(arms=1, stages=2, hazard_ratio=0.5, trials=1000)
    boundary, chosen = (found.plots[name].axes[0].lines for name in ("boundaries", "power_by_n"))
    assert list(boundary[0].get_xdata()) == found.design.events
    assert list(chosen[-1].get_xdata()) == found.design.events[:1]


def test_the_boundary_plot_has_every_analysis_though_the_events_fall():
    design = dtlc.design(schedule="4:1", hazard_ratio=0.7)
    assert design.events[1] < design.events[0]
    (axes,) = plots.boundaries(design).axes
    x, z = axes.lines[0].get_data()
    assert list(z) == design.upper
    assert axes.get_xlim()[0] < x[0] < x[1] < axes.get_xlim()[1]
