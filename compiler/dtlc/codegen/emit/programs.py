"""Whole programs, from their parts."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dtlc.codegen.emit.embedding import PACKAGE, Import, Section, embed, import_lines, imports_used
from dtlc.codegen.emit.listing import Script
from dtlc.events.rule import Rule
from dtlc.rendering import render
from dtlc.runtime.trial import Compiled


@dataclass(frozen=True)
class PythonProgram:
    """One compiled program, which can reach the runtime in three ways."""

    front: str
    """The template, rule, counts or event, which decides the functions that the module offers."""
    values: Mapping[str, Any]

    def _render(self, imports: str = "", sections: Sequence[Section] = (), home: str = "") -> str:
        return render(
            f"python/{self.front}.py", imports=imports, sections=sections, home=home, **self.values
        )

    def linked(self) -> str:
        """It imports the runtime from dtlc, which is how the commands run it."""
        return self._render()

    @cached_property
    def imports(self) -> set[Import]:
        return imports_used(self.linked())

    def standalone(self) -> str:
        outside, sections = embed(self.imports)
        return self._render(import_lines(outside), sections)

    def beside(self, home: str) -> str:
        """It imports the runtime from the module `home`, in its own folder."""
        moved = {(home if m.startswith(PACKAGE) else m, name) for m, name in self.imports}
        shared = {item for item in moved if item[0] == home}
        imports = import_lines(moved - shared | {("sys", ""), ("pathlib", "Path")})
        search = "sys.path.insert(0, str(Path(__file__).parent))"
        return self._render(f"{imports}\n\n{search}\n\n{import_lines(shared)}", home=home)


def shared_runtime(programs: Iterable[PythonProgram]) -> str:
    """The module that programs written `beside` it import."""
    wanted = {item for p in programs for item in p.imports if item[0].startswith(PACKAGE)}
    outside, sections = embed(wanted)
    return render("python/shared.py", imports=import_lines(outside), sections=sections)


def python_rule(
    rule: Rule,
    known: Compiled,
    method: str,
    parts: Mapping[str, Any],
    tolerance: float,
    script: Script,
) -> PythonProgram:
    values = {
        "method": method,
        "rule": rule,
        "arms": rule.arms * rule.trials,
        "known": {
            key: value
            for key, value in vars(known).items()
            if key != "integrator" and (key, value) != ("joins", ())
        },
        "futility": _python("zero" if rule.futility else "none"),
        "tolerance": _python(tolerance),
        "script": script,
        "title": _python(script.title),
        "arm_names": _python(list(script.arm_names)),
        "arguments": {name: _python(value) for name, value in script.arguments.items()},
    }
    front = "counts" if script.direction else "rule" if rule.has_control else "pairs"
    return PythonProgram(front, values | dict(parts))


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
