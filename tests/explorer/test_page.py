import http.client
import json
import socket
import sys
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

import dtlc
from dtlc.frontends.explorer import form
from dtlc.trial.gathering import gather
from exploring import explorer, load
from support import AWKWARD_TITLE, POPTARTS, ROOT, cli, python


def test_a_change_shows_the_new_design_and_a_bad_value_leaves_the_last_one_stale(page):
    page.select_option("#outcomes", "approximate")
    expect(page.locator("#max-n")).to_have_text("1,854")
    expect(page.locator("#design")).to_contain_text("0.8194")
    page.select_option("#outcomes", "patients")
    expect(page.locator("#max-n")).to_have_text("2,349")
    expect(page.locator("#schema svg")).to_be_visible()
    page.fill("#power", "90")
    expect(page.locator("#power-error")).to_contain_text("write 90% or 0.9")
    expect(page.locator("#design-status")).to_contain_text("Stale")
    expect(page.locator("#design.stale")).to_contain_text("2349")
    page.fill("#power", "80%")
    smaller = dtlc.design(POPTARTS, power=0.8, outcomes="patients").max_n
    expect(page.locator("#design:not(.stale)")).to_contain_text(str(smaller))
    expect(page.locator("#power-error")).to_be_empty()
    expect(page.locator("#plots svg")).to_have_count(4)
    expect(page.locator("#protocol")).to_contain_text(f"at most {smaller} patients")


@pytest.mark.slow
def test_only_the_settings_of_the_rule_and_the_endpoint_are_shown(page):
    page.select_option("#endpoint", "time-to-event")
    expect(page.locator("#hazard_ratio")).to_be_visible()
    expect(page.locator("#rate")).to_be_hidden()
    expect(page.locator("#max-label")).to_have_text("Most events")
    page.select_option("#rule", "mams")
    expect(page.locator("#schedule")).to_be_hidden()
    expect(page.locator("#max-n")).to_have_text(
        f"{dtlc.design(arms=3, rule='mams', hazard_ratio=0.7).max_n:,}"
    )
    expect(page.locator("#design")).to_contain_text("trials of simulated patients")


@pytest.mark.slow
def test_an_early_outcome_changes_the_default_rule_and_hides_its_other_kinds(page):
    expect(page.locator("#rule-usual")).to_contain_text("or stop early")
    page.click("summary:has-text('An early outcome')")
    page.fill("#early_effect", "0.6")
    page.fill("#correlation", "0.3")
    expect(page.locator("#rule-usual")).to_contain_text("never stop early")
    expect(page.locator("#early_hazard_ratio")).to_be_hidden()
    expected = dtlc.design(POPTARTS, early_effect=0.6, correlation=0.3, outcomes="patients").max_n
    expect(page.locator("#max-n")).to_have_text(f"{expected:,}")


@pytest.mark.slow
def test_long_work_shows_progress_and_gives_way(page):
    page.select_option("#endpoint", "normal")
    page.fill("#arms", "14")
    expect(page.locator("#design-status")).to_contain_text("Designing")
    page.fill("#arms", "2")
    expect(page.locator("#max-n")).to_have_text(str(dtlc.design(arms=2, effect=0.5).max_n))


@pytest.mark.slow
def test_files_go_up_and_come_down_with_their_text_as_text(page, tmp_path):
    trial = {
        "title": AWKWARD_TITLE + "<img src=x onerror=alert(1)>",
        "arms": ["a, b", "<i>"],
        "effect": 0.4,
    }
    dtlc.design(**trial, futility=[0.1]).save(path := tmp_path / "mine.toml")
    page.set_input_files("#file", path)
    expect(page.locator("#design")).to_contain_text(trial["title"])
    expect(page.locator("#design img, #design i")).to_have_count(0)
    for name in ("trial.toml", "trial.py", "trial.R", "trial.c", "report.html"):
        with page.expect_download() as download:
            page.click(f"[data-download='{name}']")
        download.value.save_as(tmp_path / name)
    assert gather(tmp_path / "trial.toml", {}) == gather(path, {})
    assert json.loads(python(tmp_path / "trial.py").stdout)["n"] == dtlc.design(path).n
    assert "Sample size" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for content, message in [
        (b"#" * 1_000_001, "limit of 1 MB"),
        (b"rule_file = 'x.py'", "never runs code"),
    ]:
        load(page, content)
        expect(page.locator("#files-status")).to_contain_text(message)


@pytest.mark.slow
def test_designs_are_pinned_optimised_and_stepped_through(page):
    page.click("a:text-is('Compare')")
    page.click("#pin")
    expect(page.locator("#pins tbody tr")).to_have_count(1)
    page.click("a:text-is('Optimise')")
    page.fill("#search-minimise", "max-n")
    page.click("#optimise")
    page.click("#adopt")
    expect(page.locator("#max-n")).to_have_text(
        f"{dtlc.optimise(POPTARTS, minimise='max-n', outcomes='patients').best.max_n:,}"
    )
    page.click("a:text-is('Compare')")
    page.click("#pin")
    expect(page.locator("#pins tbody tr")).to_have_count(2)
    page.click("a:text-is('Teach')")
    expect(page.locator("#step h3")).to_have_text("Analysis 1")
    page.click("#new-trial")
    expect(page.locator("#step")).to_contain_text("the trial reaches analysis 2")
    page.click("#next")
    expect(page.locator("#step h3")).to_have_text("Analysis 2")
    expect(page.locator("#derivation:not(.stale) math").first).to_be_visible()


@pytest.mark.slow
def test_the_keyboard_alone_will_do_in_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 700})

    def tab_to(selector):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("s => document.activeElement.matches(s)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to("[data-slides=power]")
    page.keyboard.press("ArrowLeft")
    smaller = dtlc.design(POPTARTS, power=0.89, outcomes="patients")
    expect(page.locator("#max-n")).to_have_text(f"{smaller.max_n:,}")
    expect(page.locator("#max-n")).to_be_in_viewport()
    tab_to(".nav-link")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#plots svg").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}


@pytest.mark.parametrize(
    ("method", "path", "headers", "status"),
    [
        ("GET", "/", {}, 200),
        ("GET", "/", {"Host": "elsewhere.example"}, 403),
        ("GET", "/", {"Origin": "http://elsewhere.example"}, 403),
        ("POST", "/session/1/upload/1", {}, 403),
        ("GET", "/websocket/", UPGRADE, 101),
        ("GET", "/websocket/", UPGRADE | {"Origin": "http://127.0.0.1:1"}, 403),
    ],
)
def test_other_hosts_and_origins_are_refused(address, method, path, headers, status):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, headers=headers | {"Sec-WebSocket-Key": "A" * 22 + "=="})
    assert connection.getresponse().status == status
    connection.close()
    assert urlsplit(address).hostname == "127.0.0.1"


def test_no_path_from_the_browser_reaches_the_settings():
    sent = {
        "rule_file": "x.py",
        "Rule File": "x.py",
        "arms": "2",
        "effect": ["x"],
        "endpoint": "normal",
    }
    assert form.settings_of(form.clean(sent, [*form.NAMES, "endpoint"]), None) == {"arms": "2"}


@pytest.mark.slow
def test_it_opens_on_a_file_and_a_rule_of_ones_own(browser):
    rule_file = ROOT / "examples" / "all_above.py"
    with explorer(POPTARTS, "--rule-file", rule_file) as url:
        (page := browser.new_page()).goto(url)
        expect(page.locator("#design")).to_contain_text("The rule all-above")
        expect(page.locator("#arms")).to_have_value("Carvedilol, Magnesium sulphate, Amiodarone")
        page.close()


def test_a_missing_extra_and_a_busy_port_are_explained(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "choose a free one" in cli("explore", "--port", taken.getsockname()[1]).stderr
    monkeypatch.setitem(sys.modules, "shiny", None)
    assert 'pip install ".[explore]"' in cli("explore").stderr
