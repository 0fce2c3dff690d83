"""Time the explorer in Chromium. As a script, take the README's picture of it."""

import statistics
import sys
from collections.abc import Iterator

from timing import HERE, POPTARTS, command, row

sys.path.append(str(HERE.parent / "tests"))

from exploring import chromium, explorer

STOPWATCH = """power => new Promise(done => {
    const field = document.getElementById("power"), started = performance.now();
    const watch = () => requestAnimationFrame(() => done((performance.now() - started) / 1000));
    new MutationObserver(watch).observe(document.getElementById("design"), {childList: true});
    field.value = power;
    field.dispatchEvent(new Event("input", {bubbles: true}));
})"""


def run() -> Iterator[str]:
    design = command(f"design {POPTARTS}", 5)[0]
    with explorer(POPTARTS) as address, chromium() as browser:
        (page := browser.new_page()).goto(address)
        page.wait_for_selector("#plots svg >> nth=3", state="attached")
        spent = statistics.median(page.evaluate(STOPWATCH, f"0.{80 + i}") for i in range(9))
    yield row(
        "The explorer, from a keystroke to the new table",
        f"{spent:.2f} s | ",
        "`design`",
        f"{spent / design:.2f}",
    )


if __name__ == "__main__":
    with explorer() as address, chromium() as browser:
        (page := browser.new_page(viewport={"width": 1200, "height": 715})).goto(address)
        page.wait_for_selector("#plots svg >> nth=3", state="attached")
        page.wait_for_timeout(500)
        page.screenshot(path=HERE.parent / "docs" / "explorer.png")
