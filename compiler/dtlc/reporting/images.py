"""Figures as SVG or PNG, the same bytes on every run."""

import io
import re
import warnings

import matplotlib
from matplotlib.figure import Figure


def image(figure: Figure, format: str) -> bytes:
    stream = io.BytesIO()
    metadata = dict.fromkeys(
        ("Date", "Creator", "Format", "Type") if format == "svg" else ("Software",)
    )
    with (
        matplotlib.rc_context({"svg.hashsalt": "dtlc", "svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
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
