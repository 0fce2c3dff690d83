"""Copy the runtime files that a module needs into it, so that it stands alone."""

import ast
import sys
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

PACKAGE = "dtlc.runtime"
Import = tuple[str, str]
"""(module, name), where the name is empty for a plain import."""


@dataclass(frozen=True)
class Section:
    title: list[str]
    code: str
    imports: frozenset[Import]
    needs: tuple[str, ...]


@cache
def _read(name: str) -> Section:
    source = files(PACKAGE).joinpath(f"{name}.py").read_text(encoding="utf-8")
    # Only the imports are parsed: they end at the first blank line before other code.
    blocks = source.split('"""\n\n', 1)[1].split("\n\n")
    count = next(i for i, block in enumerate(blocks) if not block.startswith(("import ", "from ")))
    imports: set[Import] = set()
    needs = []
    for node in ast.parse("\n".join(blocks[:count])).body:
        if isinstance(node, ast.Import):
            imports.add((ast.unparse(node).removeprefix("import "), ""))
        elif isinstance(node, ast.ImportFrom) and node.module:
            if node.module.startswith(PACKAGE):
                needs.append(node.module.removeprefix(f"{PACKAGE}."))
            else:
                imports.update((node.module, alias.name) for alias in node.names)
    title = source.split('"""')[1].strip().splitlines()
    return Section(title, "\n\n".join(blocks[count:]).strip(), frozenset(imports), tuple(needs))


def embed(names: list[str], more: list[Import]) -> tuple[str, list[Section]]:
    """The import lines, and the named files with all that they need, each after its needs."""
    sections: dict[str, Section] = {}

    def add(name: str) -> None:
        if name not in sections:
            for need in _read(name).needs:
                add(need)
            sections[name] = _read(name)

    for name in names:
        add(name)
    imports = sorted(set(more).union(*(section.imports for section in sections.values())))
    standard = [item for item in imports if item[0].split(".")[0] in sys.stdlib_module_names]
    groups = [standard, [item for item in imports if item not in standard]]
    return "\n\n".join(map(_import_lines, groups)), list(sections.values())


def _import_lines(imports: list[Import]) -> str:
    names: dict[str, list[str]] = {}
    for module, name in imports:
        if name:
            names.setdefault(module, []).append(name)
    plain = [f"import {module}" for module, name in imports if not name]
    return "\n".join(plain + [f"from {m} import {', '.join(n)}" for m, n in names.items()])
