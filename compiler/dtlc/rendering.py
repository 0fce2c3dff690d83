"""The one jinja2 environment. Templates lay text out, and compute nothing."""

from functools import cache
from typing import Any

import jinja2

from dtlc.version import VERSION


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dtlc.templates", ""),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["visible"] = _visible
    return environment


def _visible(text: object) -> str:
    """For a comment, in which a line break or a direction mark would disguise the code."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text)).strip()


def render(template: str, /, **values: Any) -> str:
    return _environment().get_template(f"{template}.jinja").render(version=VERSION, **values)
