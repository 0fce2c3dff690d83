"""Rewrite generated/: python tests/refresh_generated.py."""

from pathlib import Path

import dtlc
from dtlc.codegen.driver import compile_python
from dtlc.codegen.emit.listing import Script
from dtlc.codegen.emit.programs import shared_runtime

FOLDER = Path(__file__).parent.parent / "generated"


def sources():
    found = {"rectangles_k3.R": dtlc.generate(arms=3, language="r").source}
    found["cuts_k3.c"] = dtlc.generate(arms=3, language="c").source
    for method in ("cuts", "rectangles"):
        rules = {arms: dtlc.SuperiorityDropTheLoser(range(arms, 0, -1)) for arms in (2, 3, 4)}
        programs = {
            k: compile_python(rule, method, "compact", Script()) for k, rule in rules.items()
        }
        found[f"{method}_runtime.py"] = shared_runtime(programs.values())
        for arms, program in programs.items():
            found[f"{method}_k{arms}.py"] = program.beside(f"{method}_runtime")
    return found


if __name__ == "__main__":
    for name, source in sources().items():
        (FOLDER / name).write_text(source, encoding="utf-8")
