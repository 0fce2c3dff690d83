"""The page reads a file as the command line does, and shows the trial that is in use."""

import pytest
from playwright.sync_api import expect

import dtlc
from dtlc.frontends.explorer import serving
from dtlc.trial.gathering import gather
from exploring import downloaded, explorer, load
from support import cli

pytestmark = pytest.mark.slow
RATES = "control_rate = 0.3\nrate = 0.2\n"
WHOLE = f"""arms = ["Low", "High"]
{RATES}control = "Placebo"
columns = {{arm = "TRT"}}
strata = ["site"]
max_n = 900
minimise = "null"
dropout = 0.2
"""


@pytest.mark.firefox
def test_a_file_is_refused_or_warned_of_as_at_the_command_line(page, tmp_path):
    (path := tmp_path / "t.toml").write_text(f"arms = 3\nstages = 2\n{RATES}")
    refusal = cli("design", path).stderr
    load(page, path.read_text())
    expect(page.locator("#load-status")).to_have_text(refusal.removeprefix("Error: "))
    expect(page.locator("#rate")).to_have_value("7%")
    assert cli("explore", path).stderr.endswith(refusal)
    load(page, f'title = "Étude"\narms = 2\nn = 50\n{RATES}'.encode("cp1252"))
    expect(page.locator("#loaded")).to_contain_text("the file is not UTF-8")
    expect(page.locator("#loaded")).to_contain_text("n is not used")
    page.click("#kept button")
    expect(page.locator("#kept")).to_be_hidden()
    load(page, f'arms = ["Only"]\nstages = 2\n{RATES}')
    expected = dtlc.design(arms=1, stages=2, control_rate=0.3, rate=0.2).max_n
    expect(page.locator("#max-n")).to_have_text(f"{expected:,}")


def test_nothing_of_a_file_is_lost_by_a_save_or_a_reload(page, tmp_path):
    (path := tmp_path / "t.toml").write_text(WHOLE)
    load(page, WHOLE)
    design = dtlc.design(path)
    expect(page.locator("#max-n")).to_have_text(f"{design.recruited[-1]:,.0f}")
    expect(page.locator("#max-more")).to_have_text(f"recruited, for {design.max_n:,} analysed")
    page.click("a:text-is('Compare')")
    page.click("#pin")
    page.fill("#power", "0.8")
    page.reload()
    expect(page.locator("#pins tbody tr")).to_have_count(1)
    expect(page.locator("#kept")).to_contain_text("Placebo")
    assert gather(downloaded(page, "trial.toml"), {}) == gather(path, {"power": 0.8})
    page.once("dialog", lambda dialog: dialog.accept())
    page.click("#reset")
    expect(page.locator("#max-n")).to_have_text("2,349")
    page.fill("#rate", "5%")
    assert gather(downloaded(page, "trial.toml"), {}).keys() == {
        *("arms", "control_rate", "rate", "uninteresting_rate")
    }


def test_the_page_opens_with_all_of_a_file(browser, tmp_path):
    (path := tmp_path / "t.toml").write_text(WHOLE)
    with explorer(path) as url:
        (page := browser.new_page()).goto(url)
        expect(page.locator("#search-max_n")).to_have_value("900")
        assert gather(downloaded(page, "trial.toml"), {}) == gather(path, {})
        page.close()


def test_a_search_limit_given_in_python_fills_its_field_with_no_warning():
    state, note = serving._opening(None, {"max_n": 2500})
    assert state["search"] == {"max_n": "2500"}
    assert state["values"]["rate"] == "7%" and "not used" not in note


def test_the_form_agrees_with_the_design(page):
    choices = page.locator("#stop_when option:not([hidden])")
    expect(choices).to_have_text(
        ["All kept arms cross (default)", "All kept arms cross (all)", "Any arm crosses (any)"]
    )
    slider = page.locator("[data-slides=power]")
    page.fill("#power", "70%")
    expect(slider).to_have_value("0.7")
    page.fill("#power", "0.3")
    expect(slider).to_be_hidden()
    page.fill("#power", "")
    expect(slider).to_have_value("0.9")
    load(page, 'arms = 2\nstages = 4\neffect = 0.5\nrule = "mams"\ntesting = "combination"')
    expect(page.locator("#binding-usual")).to_have_text("No (default)")
    expect(page.locator("#error_rate-usual")).to_contain_text("family-wise")
    expect(page.locator("#timing")).to_have_attribute("placeholder", "1, 2, 3, 4")
    expect(page.locator("#stop_when [value=all]")).to_be_disabled()
    expect(page.locator("#refused")).to_contain_text("combination is simulated")
    expect(page.locator("[data-download]:disabled")).to_have_count(3)
    load(page, "arms = 2\neffect = 0.5\nbinding = false")
    expect(page.locator("#kept")).to_contain_text("binding = false")
    page.select_option("#rule", "mams")
    expect(page.locator("#binding")).to_have_value("false")
    load(page, f"arms = 2\n{RATES}correlation = 0.3\nearly_control_rate = 0.4\nearly_rate = 0.6")
    expect(page.locator("[data-download]:disabled")).to_have_text(["C program"])
    page.click("summary:has-text('An early outcome')")
    page.fill("#early_rate", "0.4")
    expect(page.locator("[aria-invalid]")).to_have_id("early_rate")
    expect(page.locator("#early_rate-error")).to_contain_text("early_rate = 0.4 is no effect")
    page.select_option("#rule", "pairwise")
    expect(page.locator("#aside")).to_contain_text("correlation = 0.3; early_control_rate = 0.4")


def test_pins_say_what_differs_and_can_be_removed(page):
    page.click("a:text-is('Compare')")
    for power in ("", "0.8", "0.7"):
        page.fill("#power", power)
        page.click("#pin")
    page.locator("#pins button").nth(1).click()
    expect(page.locator("#pins td:nth-child(2)")).to_have_text(["The default power", "power = 0.7"])


@pytest.mark.firefox
def test_in_a_narrow_window_the_summary_never_covers_the_focused_field(page):
    page.set_viewport_size({"width": 360, "height": 640})
    is_clear = """() => document.activeElement.getBoundingClientRect().top
        >= document.getElementById("summary").getBoundingClientRect().bottom"""
    page.focus("#outcomes")
    for _ in range(12):
        page.keyboard.press("Shift+Tab")
        page.wait_for_function(is_clear)
    page.fill("#rate", "twelve in a hundred, or thereabouts")
    expect(page.locator("#design-status")).to_contain_text("Stale")
    page.wait_for_function(is_clear)
