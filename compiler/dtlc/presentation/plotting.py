"""Figures that need no window, as SVG or PNG with the same bytes on every run."""

import io
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# matplotlib will not even load if MPLBACKEND names a back end that is missing, as a notebook's
# can. The plots need none, so it loads without; the user's choice then stands if it is valid.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Figure
from matplotlib.patches import Rectangle as Rectangle

# The Okabe-Ito colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8a929c"
WIDTH = 7.2
_STYLE_LOCK = threading.RLock()


@contextmanager
def plain_style() -> Iterator[None]:
    """Set the user's matplotlibrc aside. The style is global, so threads take turns."""
    with (
        _STYLE_LOCK,
        matplotlib.style.context(["default", {"svg.hashsalt": "dtlc", "svg.fonttype": "none"}]),
    ):
        yield


def canvas(height: float, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    axes = list(figure.subplots(1, columns, squeeze=False, gridspec_kw={"wspace": 0.12})[0])
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def image(figure: Figure, format: str, mark: str | None = None) -> bytes:
    """The `mark` is written in the file as its maker."""
    stream = io.BytesIO()
    metadata = dict.fromkeys(
        ("Date", "Creator", "Format", "Type") if format == "svg" else ("Software",)
    )
    metadata |= {"Creator" if format == "svg" else "Software": mark}
    with plain_style(), warnings.catch_warnings():
        if format == "svg":
            # The text stays text, so the reader's fonts draw the letters that ours lack.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format=format, dpi=200, metadata=metadata)
    return stream.getvalue()


def inline_svg(figure: Figure, name: str) -> str:
    """An <svg> element whose ids clash with no other plot's on the page."""
    svg = image(figure, "svg").decode()
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    return re.sub(
        r"<[^<>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]), svg
    )
