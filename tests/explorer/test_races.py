"""A result belongs to the settings that made it. Replies are held back, so no test is timed."""

import pytest
from playwright.sync_api import expect

import dtlc
from exploring import late_replies, load
from support import POPTARTS

pytestmark = pytest.mark.slow


def size(outcomes="patients", **settings):
    return f"{dtlc.design(POPTARTS, outcomes=outcomes, **settings).max_n:,}"


@pytest.mark.firefox
def test_a_study_of_earlier_settings_never_arrives(page):
    starts = {"compare": "#compare", "optimise": "#optimise", "teach": "#new-trial"}
    with late_replies(page) as finished:
        for lane, start in starts.items():
            page.click(f"a:text-is('{lane.capitalize()}')")
            page.click(start)
        for lane in starts:
            finished(lane)
        page.fill("#rate", "6%")
    expect(page.locator("#max-n")).to_have_text(size(rate=0.06))
    for lane in starts:
        expect(page.locator(f"#{lane}-status")).to_have_text("Stopped, as the settings changed.")
    for part in ("comparison", "optimum", "step", "derivation"):
        expect(page.locator(f"#{part}")).to_be_empty()
    expect(page.locator("#adopt")).to_be_disabled()
    expect(page.locator("#next")).to_be_disabled()


def test_a_search_outlives_teach_and_goes_stale_with_what_it_minimised(page):
    page.select_option("#outcomes", "approximate")
    expect(page.locator("#max-n")).to_have_text("1,854")
    with late_replies(page):
        page.click("a:text-is('Optimise')")
        page.click("#optimise")
        page.click("a:text-is('Teach')")
    expect(page.locator("#step h3")).to_have_text("Analysis 1")
    page.click("a:text-is('Optimise')")
    expect(page.locator("#optimum")).to_contain_text("This raises the largest size, from 1854")
    front = dtlc.optimise(POPTARTS).front
    for place in (0, len(front) - 1):
        page.locator("#optimum button").nth(place).click()
        expect(page.locator("dl:not(.stale) #max-n")).to_have_text(f"{front[place].max_n:,}")
    page.fill("#search-minimise", "null")
    expect(page.locator("#optimise-status")).to_contain_text("Stale")
    expect(page.locator("#adopt:enabled, #optimum button:enabled")).to_have_count(0)


@pytest.mark.firefox
def test_a_finished_study_is_called_stale_and_old_errors_go(page):
    page.click("a:text-is('Optimise')")
    page.fill("#search-max_n", "none")
    page.click("#optimise")
    expect(page.locator("#optimise-status.failed")).to_contain_text("max_n")
    load(page, "arms = 0")
    expect(page.locator("#load-status.failed")).to_contain_text("arms")
    page.click("a:text-is('Compare')")
    page.click("#compare")
    expect(page.locator("#comparison svg")).to_be_visible()
    page.fill("#rate", "x")
    expect(page.locator("#compare-status")).to_contain_text("Stale")
    expect(page.locator("#optimise-status, #load-status")).to_have_text(["", ""])
    expect(page.locator("#rate-error")).to_contain_text("rate")
    expect(page.locator("#refused")).to_contain_text("The settings have an error")


@pytest.mark.firefox
def test_a_late_design_does_not_pass_for_that_of_a_typing_error(page):
    with late_replies(page) as finished:
        page.fill("#rate", "6%")
        finished("design")
        page.fill("#rate", "6%x")
    expect(page.locator("#rate-error")).to_contain_text("6%x")
    expect(page.locator("#design-status")).to_contain_text("Stale")
    expect(page.locator(".result:not(.stale)")).to_have_count(0)
    expect(page.locator("#pin")).to_be_disabled()


@pytest.mark.firefox
def test_a_reply_that_moves_a_button_does_not_lose_the_click_on_it(page):
    tab = page.locator("a:text-is('Compare')")
    place = "tab => Math.round(tab.getBoundingClientRect().top + scrollY)"
    load(page, POPTARTS.read_text() + "dropout = 0.04")
    expect(page.locator("#max-more")).to_contain_text("1,854 analysed")
    page.click("details:has(#dropout) > summary")
    before = tab.evaluate(place)
    with late_replies(page) as finished:
        page.fill("#dropout", "")
        finished("design")
        assert tab.evaluate(place) == before
        page.evaluate("scrollTo(0, 0)")
        tab.hover()
        page.mouse.down()
    page.mouse.up()
    expect(page.locator("#compare")).to_be_visible()
    expect(page.locator("#max-n")).to_have_text("1,854")
    assert tab.evaluate(place) < before  # The reply took a line away.


def test_a_reply_does_not_take_a_kept_setting_from_under_the_keyboard(page):
    load(page, POPTARTS.read_text() + "n = 50")
    expect(page.locator("#kept li")).to_contain_text("50")
    with late_replies(page) as finished:
        page.fill("#rate", "6%")
        page.focus("#kept button")
        finished("design")
    expect(page.locator("#max-n")).to_have_text(size("approximate", rate=0.06))
    expect(page.locator("#kept button")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#kept")).to_be_hidden()


def test_the_report_comes_whatever_is_clicked_after_it(page):
    names = []
    page.on("download", lambda download: names.append(download.suggested_filename))
    page.click("a:text-is('Compare')")
    with late_replies(page) as finished:
        page.click("[data-download='report.html']")
        page.click("[data-download='trial.toml']")
        page.click("#pin")
        page.fill("#power", "0.8")
        finished("report.html")
        finished("trial.toml")
    expect(page.locator("#files-status")).to_contain_text("report.html is for the settings as they")
    while len(names) < 2:
        page.wait_for_event("download")
    assert sorted(names) == ["report.html", "trial.toml"]


@pytest.mark.parametrize("lane", ["optimise", "design"])
def test_long_work_can_be_cancelled_and_the_page_goes_on(page, lane):
    page.click("a:text-is('Optimise')")
    with late_replies(page):
        page.fill("#arms", "14")
        if lane == "optimise":
            page.click("#optimise")
        page.click(f"#{lane}-cancel")
    expect(page.locator(f"#{lane}-status")).to_contain_text("Cancelled.")
    expect(page.locator(f"#{lane}-cancel")).to_be_hidden()
    page.press("#arms", "Enter")
    expect(page.locator("#design-status")).not_to_contain_text("Cancelled.")
    page.fill("#arms", "2")
    expect(page.locator("#max-n")).to_have_text(size(arms=2))


def test_cancel_also_stops_a_design_that_waits_for_the_typing_to_pause(page):
    with late_replies(page):
        page.fill("#rate", "6%")
        expect(page.locator("#design-cancel")).to_be_visible()
        # Timers fire in order, so the pause is over when this returns.
        page.evaluate("""() => {
            byId("rate").dispatchEvent(new Event("input", { bubbles: true }));
            byId("design-cancel").click();
            return new Promise((done) => setTimeout(done, 2 * TYPING_PAUSE));
        }""")
        assert page.inner_text("#design-status").startswith("Cancelled.")
    page.press("#rate", "Enter")
    expect(page.locator("#max-n")).to_have_text(size(rate=0.06))
