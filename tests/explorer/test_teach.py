import re

import pytest
from playwright.sync_api import expect

import dtlc
from dtlc.frontends.explorer import jobs, lesson, offering
from dtlc.results.trials import spec_of

EARLY = {"arms": 3, "effect": 0.4, "early_effect": 0.5, "correlation": 0.4}


@pytest.mark.slow
@pytest.mark.firefox
def test_by_keyboard_an_event_is_picked_and_an_entry_worked_out(page):
    page.focus("a:text-is('Design')")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#step h3")).to_have_text("Analysis 1")
    page.select_option("#event", "phi2")
    expect(page.locator("#derivation:not(.stale)")).to_contain_text("ends at analysis 2")
    page.locator(".matrix td").first.focus()
    for key in ("ArrowDown", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".matrix + #working #entry")).to_contain_text("Row 2, column 3 is")
    page.locator(".matrix td").nth(1).click()
    expect(page.locator("#entry")).to_contain_text("Row 1, column 2 is")
    page.fill("#rate", "6%")
    expect(page.locator("#teach-status")).to_contain_text("Stale")
    page.locator(".matrix td").first.click()
    expect(page.locator("#entry-status")).to_contain_text("stale")


@pytest.mark.slow
def test_the_keyboard_keeps_its_place_as_a_trial_is_stepped_through(page):
    page.click("a:text-is('Teach')")
    page.select_option("#scenario", "null")
    expect(page.locator("#next")).to_be_enabled()
    page.focus("#next")
    for analysis, focused in ((2, "#next"), (3, "#new-trial")):
        page.keyboard.press("Enter")
        expect(page.locator("#step h3")).to_have_text(f"Analysis {analysis}")
        expect(page.locator(focused)).to_be_focused()


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        (EARLY, "no early stop"),
        ({"arms": 3, "effect": 0.4, "stop_at": "2"}, "only analysis 2 has an efficacy boundary"),
        ({"arms": 2, "effect": 0.4, "joins": "0,1", "stages": 2}, "arms that join late"),
        ({"arms": 3, "effect": 0.4, "rule": "pairwise", "stages": 2}, "inner boundary"),
    ],
)
def test_the_derivation_is_of_the_trial_in_the_form(trial, words):
    _, change = jobs.teach(trial, {"scenario": "null"})
    assert words in change["html"]["derivation"]
    term = int(re.search(r'data-term="(\d+)"', change["html"]["derivation"])[1])
    (worked,) = jobs.entry(trial, {"event": change["subject"], "term": term, "entry": [1, 1]})
    assert "Row 1, column 1" in worked["html"]["entry"]


@pytest.mark.parametrize(
    "trial",
    [
        EARLY,
        {"arms": 2, "effect": 0.4, "joins": "0,1", "stages": 2},
        {"arms": 3, "effect": 0.4, "rule": "pairwise", "stages": 2},
        {"arms": 2, "control_rate": 0.4, "rate": 0.4, "null_rate": 0.7},
        {"arms": 2, "effect": 0.4, "arm_ratio": "1,2"},
        {"schedule": "20:5:1", "effect": 0.4},
    ],
)
def test_the_programs_refused_before_the_click_are_those_that_cannot_be_made(trial):
    refused = offering.refused_programs(spec_of(dtlc.design(**trial)))
    assert refused
    for name, language in offering.PROGRAMS.items():
        if name in refused:
            with pytest.raises(dtlc.DtlcError):
                dtlc.generate(**trial, language=language)
        else:
            assert dtlc.generate(**trial, language=language).source


def test_a_trial_with_no_control_is_compared_in_a_plot_too():
    (change,) = jobs.compare({"arms": 3, "effect": 0.4, "rule": "pairwise", "stages": 2}, {})
    assert "A trial for each pair" in change["html"]["comparison"].split("<svg")[1]


def test_a_size_that_was_kept_from_a_file_does_not_enter_the_lesson():
    trial = {"arms": 2, "effect": 0.5}
    assert list(jobs.teach(trial, {"kept": {"n": [7]}})) == list(jobs.teach(trial, {}))


def test_the_end_of_a_platform_names_the_arms_found_superior_earlier():
    design = dtlc.design(joins="0,0,1", stages=2, effect=0.5, boundary="pocock")
    seen = 0
    for seed in range(1, 9):
        first, last = (
            " ".join(lesson.step_of(design, {"seed": seed, "step": j}).blocks[1].lines)
            for j in (1, 2)
        )
        if "Found superior so far: Arm 1" in first:
            seen += 1
            assert "The trial ends. Found superior: Arm 1" in last
    assert seen


def test_with_no_control_only_events_that_can_be_written_out_are_offered():
    trial = {"rule": "pairwise", "arms": 4, "stages": 2, "effect": 0.5}
    step, derived = jobs.teach(trial, {"scenario": "null", "step": 2})
    assert "Ψ2: the trial ends" in step["html"]["step"] and "too long" in step["html"]["step"]
    assert "stops for superiority" not in derived["html"]["derivation"]
    assert list(lesson.events_of(spec_of(dtlc.design(**trial)))) == ["phi1", "pwer"]


def test_a_file_of_several_rules_is_shown_with_no_default(tmp_path):
    source = "from dtlc import DropTheLoser\n" + "".join(
        f"class {name}(DropTheLoser):\n    name = {name.lower()!r}\n" for name in ("One", "Two")
    )
    (path := tmp_path / "rules.py").write_text(source)
    assert offering.defaults({"arms": "2"}, path)["rule"] == "Choose one"
    assert offering.defaults({"arms": "2"}, None)["rule"].endswith("(default)")


@pytest.mark.parametrize("trial", [{"arms": 2}, {"joins": "0,1", "stages": 2}])
def test_a_claim_where_no_arm_works_is_taught_as_a_type_i_error(trial):
    design = dtlc.design(**trial, effect=0.5, alpha=0.2)
    steps = (
        lesson.step_of(design, {"scenario": "null", "seed": seed, "step": 2})
        for seed in range(1, 30)
    )
    step = next(step for step in steps if "held is ν" in " ".join(step.blocks[1].lines))
    assert step.event.startswith("nu")
