"""What the page offers for the trial in use: the defaults, the choices and the downloads."""

from contextlib import suppress
from typing import Any

from dtlc.codegen.driver import box_jobs, rule_events
from dtlc.commands.programmable import method_for
from dtlc.errors import DtlcError, LimitError
from dtlc.files import FilePath
from dtlc.frontends.explorer import form
from dtlc.trial.gathering import SETTINGS, gather
from dtlc.trial.resolving import resolve
from dtlc.trial.spec import Spec

PROGRAMS = {"trial.py": "python", "trial.R": "r", "trial.c": "c"}
MOVING = ("sided", "error_rate", "outcomes", "stop_when", "binding")
"""The choices whose default depends on other settings."""


def _in_use(spec: Spec) -> dict[str, Any]:
    rule = spec.rule
    return {
        "schedule": ":".join(map(str, rule.schedule or ["none"])),
        "stages": rule.analyses,
        "timing": [f"{time / spec.timing[0]:.3g}" for time in spec.timing],
        "alpha": f"{spec.alpha * spec.sided:g}",
        "futility": spec.futility if rule.futility else "none",
        "stop_at": spec.stop_at,
        "outcomes": spec.outcomes.name,
        "stop_when": rule.options.get("stop_when", "all" if rule.schedule else "any"),
        **{name: getattr(spec, name) for name in ("sided", "error_rate", "binding")},
    }


def defaults(values: form.Values, rule_file: FilePath | None) -> dict[str, str]:
    """What an empty field stands for, where other settings can change that."""
    settings, found = form.settings_of(values, rule_file), {}
    with suppress(DtlcError):
        found["rule"] = form.default_rule(values, rule_file)
    with suppress(DtlcError):
        found |= _in_use(resolve(gather(None, settings)))
    for name in settings.keys() & set(MOVING):
        found.pop(name, None)
        with suppress(DtlcError):
            found[name] = _in_use(resolve(gather(None, settings | {name: None})))[name]
    texts = {name: form.as_text(value) for name, value in found.items()}
    # A file of several rules has no default one.
    return {"rule": "Choose one"} | {
        name: f"{form.WORDS.get(text, text)} (default)"
        if name == "rule" or SETTINGS[name].choices
        else text
        for name, text in texts.items()
    }


def refused_stops(values: form.Values, rule_file: FilePath | None) -> list[str]:
    def is_refused(choice: str) -> bool:
        try:
            form.sample_rule(values, rule_file, stop_when=choice)
        except DtlcError:
            return True
        return False

    return [*filter(is_refused, SETTINGS["stop_when"].choices)]


def refused_programs(spec: Spec) -> dict[str, str]:
    """Why a program cannot be made, by the name of its file."""
    reasons = {}
    for name, language in PROGRAMS.items():
        try:
            if method_for(spec, language, None) == "rectangles" and spec.rule.has_control:
                box_jobs(rule_events(spec.rule), "compact")
        except LimitError:
            reasons[name] = "This trial has too many arms and analyses for it."
        except DtlcError as error:
            reasons[name] = str(error).rsplit(": ", 1)[0].rstrip(".") + "."
    return reasons
