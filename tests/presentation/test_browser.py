"""The HTML files in headless Chromium, with every host name made unresolvable."""

import html
import json
import os
import re
import subprocess

import pytest

import dtlc
from support import AWKWARD_TITLE, POPTARTS, needs

PROBE = """<script>addEventListener("load", () => {
  const all = selector => [...document.querySelectorAll(selector)];
  const box = element => element.getBoundingClientRect();
  document.body.dataset.probe = JSON.stringify({
    title: document.querySelector("h1").textContent,
    fetched: performance.getEntriesByType("resource").length,
    overflowing: all("html, .wide, .formula").filter(e => e.scrollWidth > e.clientWidth + 2).length,
    stacked: all("mfrac").filter(e => box(e.children[0]).top < box(e.children[1]).top - 4).length,
    fractions: all("mfrac").length,
    raw: all("math").filter(e => e.textContent.includes("\\\\")).length,
    plots: all("figure > svg").filter(e => box(e).height > 100).length,
  });
});</script>"""


def inspect(page, folder):
    (path := folder / "page.html").write_text(page + PROBE, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1100,900 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    done = subprocess.run(
        ["chromium", *flags.split(), *offline, path.as_uri()], capture_output=True, timeout=120
    )
    return json.loads(html.unescape(re.search('data-probe="([^"]*)"', done.stdout.decode())[1]))


@pytest.mark.slow
@needs("chromium")
@pytest.mark.parametrize("kind", ["derivation", "report"])
def test_the_page_shows_offline(kind, tmp_path):
    if kind == "report":
        seen = inspect(dtlc.report(POPTARTS, title=AWKWARD_TITLE, trials=2000).html, tmp_path)
        assert seen["plots"] == 7
    else:
        seen = inspect(dtlc.derive(POPTARTS, title=AWKWARD_TITLE).render("html"), tmp_path)
        assert seen["stacked"] == seen["fractions"] > 200
    assert (seen["title"], seen["fetched"], seen["overflowing"], seen["raw"]) == (
        AWKWARD_TITLE,
        0,
        0,
        0,
    )
