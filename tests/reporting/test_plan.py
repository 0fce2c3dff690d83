"""The analysis plan says what the analysis then does."""

import re
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.stats import rankdata

import dtlc
from made_up import ENDPOINTS, patients, settings_for
from support import AWKWARD_TITLE, POPTARTS, ROOT, cli, needs, said, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
ADJUSTED = {"covariates": ["age", "sex"], "strata": "site"}
TRIALS = {
    "plain": ("normal", {"schedule": [2, 1]}),
    "one arm": ("count", {"arms": 1, "stages": 2, "futility": "zero", "sided": 2}),
    "stratified": ("ordinal", {"schedule": [2, 1], "strata": "site", "error_rate": "fwer"}),
    "margin": ("binary", {"schedule": [2, 1], "null_rate": 0.5}),
    "closed": ("binary", {"schedule": [2, 1], "testing": "closed", **ADJUSTED}),
    "combination": ("survival", {"schedule": [2, 1], "testing": "combination", "trials": 1000}),
    "early": ("normal", {"schedule": [2, 1], "early_effect": 1, "correlation": 0.5, **ADJUSTED}),
    "platform": ("normal", {"joins": [0, 1], "stages": 2, "error_rate": "fwer", **ADJUSTED}),
    "pairwise": ("count", {"rule": "pairwise", "arms": 3, "stages": 2, "covariates": "age"}),
}


def as_planned(endpoint, name):
    """A first stage of exactly its planned size."""
    groups = {"one arm": (0, 1), "platform": (0, 1), "pairwise": (1, 2, 3)}.get(name, (0, 1, 2))
    frame = patients(endpoint, [groups], n=70, effects=(0,) * 4).groupby("arm").head(60)
    return frame.assign(early=frame.id % 7).drop(columns="exposure", errors="ignore")


@pytest.mark.parametrize("name", TRIALS)
def test_the_plan_and_the_analysis_agree(name):
    endpoint, own = TRIALS[name]
    settings = settings_for(endpoint, [()], **own)
    plan = dtlc.report(kind="plan", **settings)
    found = dtlc.analyse(None, as_planned(endpoint, name), **settings)
    fixed = {key: value for key, value in plan.to_dict()["plan"].items() if key in found.plan}
    assert fixed == found.to_dict()["plan"]
    for promised, given in zip(plan.guarantees, found.guarantees, strict=True):
        assert promised["about"] == given["about"]
        assert promised["level"] == pytest.approx(given["level"], rel=0.02)
        # An early analysis has not yet met the final outcome's sd.
        assert set(promised["conditions"]) >= set(given["conditions"]) or name == "early"
    assert plan.test in said(plan) and found.measure in said(plan)
    if own.keys() & ADJUSTED.keys():
        assert plan.test in said(found)
    assert all(f"{z:.3f}" in said(plan) for z in found.plan["upper"] if z < np.inf)


def evaluated(plan, **symbols):
    (formula,) = re.findall(r"(?m)^z = (.*)$", plan.render("markdown").replace("\\", ""))
    formula, *parts = re.split(", with | and ", formula.replace("^", "**"))
    symbols |= {"sqrt": np.sqrt, "log": np.log, "sum": np.sum}
    for part in parts:
        exec(part, symbols)
    return eval(formula, symbols)


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_the_printed_formula_gives_the_analysis_its_z(endpoint):
    frame, settings = patients(endpoint, [(0, 1)]), ENDPOINTS[endpoint] | {"arms": 1, "n": 60}
    settings |= {"null_effect": -0.2} if endpoint == "normal" else {}
    settings |= {"null_hazard_ratio": 1.2} if endpoint == "survival" else {}
    if endpoint == "count":
        frame["exposure"] = 1
    plan, z = (
        textbook.report(kind="plan", **settings),
        textbook.analyse(None, frame, **settings).z[0][0],
    )
    symbols = {"N": len(frame)}
    times = frame.time[frame.event == 1].unique() if endpoint == "survival" else None
    for g, own in frame.groupby("arm"):
        if times is None:
            y, time = own.outcome, own.get("exposure", own.id)
            found = {"m": y.mean(), "p": y.mean(), "v": y.var(), "n": len(y), "y": y.sum()}
            found |= {"q": frame.outcome.mean(), "t": time.sum(), "s": time @ time}
        else:
            found = {"r": (own.time.to_numpy() >= times[:, None]).sum(axis=1)}
            found["d"] = ((own.time.to_numpy() == times[:, None]) * own.event.to_numpy()).sum(
                axis=1
            )
        symbols |= {f"{key}{g}": value for key, value in found.items()}
    if endpoint == "ordinal":
        scores = rankdata(frame.outcome) / (len(frame) + 1)
        symbols |= {
            "m": scores.mean(),
            "m1": scores[frame.arm == 1].mean(),
            "v": scores.var(ddof=1),
        }
    if endpoint == "survival":
        r1, r0 = symbols["r1"], symbols["r0"]
        symbols |= {"r": (r1 + r0).clip(1 + 1e-9), "d": symbols["d1"] + symbols["d0"]}
        symbols["e"] = 1.2 * r1 / (1.2 * r1 + r0)
    if endpoint == "count":
        mean, n = frame.outcome.mean(), len(frame)
        w1, w0 = (mean * symbols[f"n{g}"] for g in (1, 0))
        symbols |= {"c1": 1, "m1": w1, "w1": w1, "w0": w0, "w": w1 + w0, "s": n * mean**2}
        symbols["r"] = n * frame.outcome.var(ddof=0)
    value = evaluated(plan, **symbols)
    assert ("sign of z is changed" in said(plan)) == (value * z < 0)
    assert abs(value) == pytest.approx(abs(z), rel=1e-8)


@pytest.mark.parametrize(
    ("settings", "answers"),
    [
        ({}, "Yes Yes No No"),
        ({"error_rate": "fwer"}, "No No No No"),
        ({"error_rate": "fwer", "stop_when": "any", "futility": "zero"}, "Yes No Yes No No"),
        (
            {"error_rate": "fwer", "stop_when": "any", "futility": "zero", "binding": True},
            "Yes No No No No",
        ),
        ({"testing": "closed"}, "Yes Yes Yes No"),
        ({"testing": "combination", "trials": 1000}, "Yes Yes Yes Yes"),
    ],
)
def test_what_the_committee_may_change(settings, answers):
    text = dtlc.report(kind="plan", arms=3, effect=0.5, n=40, **settings).render("markdown")
    assert re.findall(r"\| (Yes|No)[,:]", text) == answers.split()


def test_populations_gaps_and_the_saved_design(tmp_path):
    dtlc.design(POPTARTS, outcomes="patients").save(saved := tmp_path / "design.json")
    plan = dtlc.report(saved, kind="plan", where="ITTFL=Y,SITE=1|2", missing=-99, went_on="1,2")
    assert "the rows in which ITTFL is Y and SITE is 1 or 2" in said(plan) and "-99" in said(plan)
    assert "at most 2349 patients" in said(plan) and "went_on" not in said(plan)
    assert any("its definition" in one for one in plan.gaps)
    plan.save(again := tmp_path / "plan.json", "json")
    assert dtlc.design(again).n == [261, 522, 783]


@pytest.mark.parametrize("name", ["three_doses", "platform", "no_control", "one_arm"])
def test_each_example_has_a_plan(name):
    assert len(dtlc.report(ROOT / f"examples/{name}.toml", kind="plan").gaps) > 6


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


def test_its_page_holds_only_what_a_word_processor_keeps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("report", POPTARTS, "--kind", "plan", "--title", AWKWARD_TITLE, "--strata", "<i>")
    assert result.exit_code == 0 and "is not used" not in result.output
    tags = Cells((tmp_path / "plan.html").read_text("utf-8")).tags
    assert not {tag for tag, _ in tags} & {"math", "svg", "script", "b", "i"}
    assert [own["border"] for tag, own in tags if tag == "table"] == ["1"] * 7
    for more in (("--kind", "plan", "--plots", "figures"), ("--kind", "protocol")):
        assert cli("report", POPTARTS, *more).exit_code == 2


@pytest.mark.slow
@needs("pdflatex")
def test_it_compiles_as_latex(tmp_path):
    dtlc.report(POPTARTS, kind="plan", covariates="a_b").save(tmp_path / "plan.tex")
    done = subprocess.run(["pdflatex", "-halt-on-error", "plan"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull \\hbox" not in done.stdout


def test_a_plan_that_counts_on_a_baseline_and_does_not_adjust_says_so():
    with pytest.warns(dtlc.DtlcWarning, match="counts on baseline_correlation"):
        plan = dtlc.report(kind="plan", arms=2, effect=0.5, baseline_correlation=0.6)
    assert "this test is not adjusted" in said(plan)


def test_the_plan_of_a_saved_design_sends_its_commands_to_the_saved_sizes(tmp_path):
    dtlc.evaluate(arms=1, stages=2, effect=0.5, n=50).save(tmp_path / "design.json")
    plan = dtlc.report(tmp_path / "design.json", kind="plan")
    assert "dtlc analyse design.json DATA" in said(plan) and "trial.toml" not in said(plan)
