"""What every result can do."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dtlc.errors import DtlcError
from dtlc.files import FilePath, Output
from dtlc.presentation.blocks import Document
from dtlc.presentation.html import to_html
from dtlc.presentation.latex import to_latex
from dtlc.presentation.markdown import to_markdown
from dtlc.presentation.spreadsheet import to_csv
from dtlc.presentation.terminal import to_text
from dtlc.runtime.interface import plain
from dtlc.trial.defaults import defaults_of
from dtlc.trial.settings.trial_files import FORMAT_VERSION, as_toml
from dtlc.trial.spec import Spec
from dtlc.version import VERSION

LAYOUTS = {
    "text": to_text,
    "markdown": to_markdown,
    "latex": to_latex,
    "html": to_html,
    "csv": to_csv,
}
SUFFIXES = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".csv": "csv",
    ".json": "json",
    ".toml": "toml",
}


class Result(Output, ABC):
    def __init_subclass__(cls) -> None:
        # R and Python's prompt print a result by its repr, which a dataclass would make a dump.
        super().__init_subclass__()
        cls.__repr__ = Result.__str__  # type: ignore[assignment, method-assign]

    @abstractmethod
    def _document(self) -> Document: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as its JSON holds it."""

    def _illustrated(self) -> Document:
        """With its plots, if it has any."""
        return self._document()

    def _trial_file(self) -> str:
        saved = self.to_dict()
        return as_toml(saved["settings"], saved["defaults"])

    def render(self, format: str = "text") -> str:
        """As text, markdown, latex, html, csv or json; or its settings, as toml."""
        if format == "json":
            return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        if format == "toml":
            return self._trial_file() + "\n"
        if format not in LAYOUTS:
            raise DtlcError(
                f"format must be one of {', '.join(LAYOUTS)}, json or toml, not {format!r}."
            )
        return LAYOUTS[format](document_of(self, with_plots=format == "html"))

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Write the result, by default in the format that the file's suffix names."""
        self._write(path, self.render(format or format_of(path)))

    def __str__(self) -> str:
        return self.render()

    def _repr_html_(self) -> str:
        return to_html(self._document(), fragment=True)


def document_of(result: Result, with_plots: bool = False) -> Document:
    """A function, like its kin, so that a result's public names stay its figures."""
    return result._illustrated() if with_plots else result._document()


def public_fields(result: Any) -> dict[str, Any]:
    """A result's figures, by name."""
    return {f.name: getattr(result, f.name) for f in fields(result) if not f.name.startswith("_")}


def format_of(path: FilePath) -> str:
    if (found := SUFFIXES.get(Path(path).suffix.lower())) is None:
        raise DtlcError(
            f"The name {path} does not say what to write: end it with {', '.join(SUFFIXES)}."
        )
    return found


def envelope(
    command: str,
    spec: Spec | None,
    figures: Mapping[str, Any],
    given: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The figures, with what is needed to get them again. `given` replaces the spec's own."""
    origin = {"format_version": FORMAT_VERSION, "dtlc_version": VERSION, "command": command}
    if _is_simulated(figures):
        origin["numpy_version"] = np.__version__
    return dict(plain({**figures, **origin, **_recorded(spec, given)}))


def trial_file(spec: Spec, given: Mapping[str, Any] | None = None) -> str:
    return as_toml(**plain(_recorded(spec, given)))


def _recorded(spec: Spec | None, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is None:
        given = spec.given if spec else {}
    usual = defaults_of(spec) if spec else {}
    usual = {key: value for key, value in usual.items() if key not in given}
    return {"settings": {**given, **usual}, "defaults": [*usual]}


def _is_simulated(figures: Mapping[str, Any]) -> bool:
    parts = (part for part in figures.values() if isinstance(part, dict))
    is_sampled = figures.get("trials") or figures.get("power_on_patients_error", 0) > 5e-5
    return bool(is_sampled) or any("numpy_version" in part for part in parts)
