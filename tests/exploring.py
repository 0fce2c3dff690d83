"""Start the explorer as a user would, and open it in the system's own browsers."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright


@contextmanager
def explorer(*arguments):
    command = [sys.executable, "-m", "dtlc", "explore", "--no-browser", "--json", "--port", "0"]
    with subprocess.Popen([*command, *map(str, arguments)], stdout=subprocess.PIPE) as server:
        try:
            yield json.loads(server.stdout.readline())["url"]
        finally:
            server.send_signal(signal.SIGINT)
            try:
                server.wait(20)
            finally:
                server.kill()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        yield browser
        browser.close()


@contextmanager
def firefox():
    with sync_playwright() as playwright:
        path = shutil.which("firefox-esr")
        browser = playwright.firefox.launch(channel="moz-firefox", executable_path=path)
        yield browser
        browser.close()


@contextmanager
def late_replies(page):
    """The page hears nothing from the server until the block ends."""
    page.evaluate("window.held = []; Shiny.addCustomMessageHandler('dtlc', (m) => held.push(m)); 0")
    yield lambda lane: page.wait_for_function(
        "lane => !timer && held.some((reply) => reply.number === awaited[lane] && reply.done)",
        arg=lane,
    )
    page.evaluate("Shiny.addCustomMessageHandler('dtlc', show); held.forEach(show)")


def load(page, text):
    content = text if isinstance(text, bytes) else text.encode()
    page.set_input_files("#file", {"name": "t.toml", "mimeType": "text/plain", "buffer": content})


def downloaded(page, name):
    with page.expect_download() as download:
        page.click(f"[data-download='{name}']")
    return download.value.path()
