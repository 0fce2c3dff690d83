import pytest
from playwright.sync_api import expect

from exploring import chromium, explorer, firefox
from support import needs

expect.set_options(timeout=90_000)


def pytest_generate_tests(metafunc):
    """Playwright hears of no download in Firefox, and each browser takes a minute or two."""
    browsers = [pytest.param(chromium, marks=needs("chromium"))]
    if metafunc.definition.get_closest_marker("firefox"):
        browsers.append(pytest.param(firefox, marks=[needs("firefox-esr"), pytest.mark.slow]))
    if "browser" in metafunc.fixturenames:
        metafunc.parametrize("browser", browsers, indirect=True, scope="module")


@pytest.fixture(scope="session")
def address():
    with explorer() as url:
        yield url


@pytest.fixture(scope="module")
def browser(request):
    with request.param() as opened:
        yield opened


@pytest.fixture
def page(address, browser):
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.set_default_timeout(90_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request",
        lambda r: None if r.url.startswith((address, "data:", "blob:")) else faults.append(r.url),
    )
    page.goto(address)
    expect(page.locator("#max-n")).to_have_text("2,349")
    yield page
    page.close()
    assert faults == []
