"""Whole programs, from their parts."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from dtlc.emit.embedding import embed
from dtlc.emit.listing import Script
from dtlc.emit.templates import render
from dtlc.rules.rule import Rule


def python_program(front: str, method: str, parts: Mapping[str, Any], **values: Any) -> str:
    """`front` is "rule" or "event": it decides the functions that the module offers."""
    needs = [method, "accuracy", *(["interface"] if front == "rule" else [])]
    more = [("functools", "cache"), *([("math", "sqrt")] if method == "rectangles" else [])]
    imports, sections = embed(needs, more)
    return render(
        f"python/{front}.py", method=method, imports=imports, sections=sections, **parts, **values
    )


def python_rule(
    rule: Rule, method: str, parts: Mapping[str, Any], tolerance: float, script: Script
) -> str:
    return python_program(
        "rule",
        method,
        parts,
        rule=rule,
        arms=rule.arms * rule.trials,
        separate=rule.trials > 1,
        futility=_python("zero" if rule.futility else "none"),
        tolerance=_python(tolerance),
        script=script,
        title=_python(script.title),
        arm_names=_python(list(script.arm_names)),
        arguments={name: _python(value) for name, value in script.arguments.items()},
    )


def r_rule(rule: Rule, parts: Mapping[str, Any], script: Script) -> str:
    return render(
        "r/rule.R",
        rule=rule,
        arms=rule.arms * rule.trials,
        separate=_r(rule.trials > 1),
        early_stop=_r(rule.early_stop),
        schedule=_r(rule.schedule),
        futility=_r("zero" if rule.futility else "none"),
        script=script,
        title=_r(script.title),
        arm_names=_r(list(script.arm_names) or None),
        arguments={name: _r(value) for name, value in script.arguments.items()},
        **parts,
    )


def _quoted(text: str, escape: str, is_safe: Callable[[str], bool]) -> str:
    letters = json.dumps(text, ensure_ascii=False)
    return "".join(letter if is_safe(letter) else escape.format(ord(letter)) for letter in letters)


def _python(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_python, value))}]"
    if isinstance(value, str):
        return _quoted(value, "\\U{:08x}", str.isprintable)
    return repr(value).replace("inf", "math.inf")


def _r(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(_r, value))})"
    if isinstance(value, str):
        # R refuses direction marks, and escapes beside other letters that are not ASCII.
        return _quoted(
            value, "\\U{{{:x}}}", str.isprintable if value.isprintable() else str.isascii
        )
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return repr(value).title() if math.isinf(value) else repr(value)
