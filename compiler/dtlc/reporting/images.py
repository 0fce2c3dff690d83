"""Figures as SVG or PNG, the same bytes on every run."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure

_STYLE_LOCK = threading.RLock()


@contextmanager
def plain_style() -> Iterator[None]:
    """Set the user's matplotlibrc aside. The style is global, so threads take turns."""
    with (
        _STYLE_LOCK,
        matplotlib.style.context(["default", {"svg.hashsalt": "dtlc", "svg.fonttype": "none"}]),
    ):
        yield


def image(figure: Figure, format: str) -> bytes:
    stream = io.BytesIO()
    metadata = dict.fromkeys(
        ("Date", "Creator", "Format", "Type") if format == "svg" else ("Software",)
    )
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
