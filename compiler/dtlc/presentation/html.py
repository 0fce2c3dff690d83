"""A document as one HTML file. Its mathematics is MathML, which needs no script and no network."""

from functools import cache

from markupsafe import Markup, escape

from dtlc.presentation.blocks import Document, Inline, spans
from dtlc.rendering import render


def to_html(document: Document, *, fragment: bool = False) -> str:
    """A fragment has no page around it, for Jupyter."""
    blocks = [(type(block).__name__.lower(), block) for block in document.blocks]
    template = "documents/blocks.html" if fragment else "documents/page.html"
    layout = {"fragment": fragment, "grid": document.has_grid}
    return render(template, title=document.title, blocks=blocks, inline=_inline, **layout)


def _inline(content: Inline) -> Markup:
    return Markup("").join(
        escape(s) if isinstance(s, str) else _mathml(s.latex) for s in spans(content)
    )


@cache
def _mathml(latex: str) -> Markup:
    from latex2mathml.converter import convert

    # Few fonts have the converter's sign for a set difference, and most have U+2216.
    return Markup(
        convert(latex)
        .replace("<mi>&#x029F5;</mi>", "<mo>&#x2216;</mo>")
        .replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
    )
