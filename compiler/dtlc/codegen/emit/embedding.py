"""Copy into a program the parts of the runtime that it uses, so that it stands alone."""

import ast
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

PACKAGE = "dtlc.runtime"
Import = tuple[str, str]
"""(module, name), where the name is empty for a plain import."""


@dataclass(frozen=True)
class Definition:
    """A top-level statement, with the comments before it and any docstring after it."""

    names: frozenset[str]
    uses: frozenset[str]
    text: str
    is_block: bool


@dataclass(frozen=True)
class ParsedModule:
    title: list[str]
    imports: dict[str, Import]
    definitions: list[Definition]


@dataclass(frozen=True)
class Section:
    title: list[str]
    code: str


def names_in(node: ast.AST, context: type[ast.expr_context] = ast.Load) -> frozenset[str]:
    """Quoted return types count as uses too."""
    found = set()
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and isinstance(part.ctx, context):
            found.add(part.id)
        elif isinstance(part, ast.FunctionDef) and isinstance(part.returns, ast.Constant):
            found |= names_in(ast.parse(str(part.returns.value)), context)
    return frozenset(found)


def parse(text: str) -> ParsedModule:
    tree, lines = ast.parse(text), text.splitlines()
    imports: dict[str, Import] = {}
    definitions: list[Definition] = []
    end = 0
    for node in tree.body:
        code, end = "\n".join(lines[end : node.end_lineno]).strip("\n"), node.end_lineno or end
        if isinstance(node, ast.Import):
            for alias in node.names:
                imports[alias.asname or alias.name] = (ast.unparse(alias), "")
        elif isinstance(node, ast.ImportFrom):
            imports |= {alias.name: (node.module or "", alias.name) for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            definitions.append(Definition(frozenset({node.name}), names_in(node), code, True))
        elif not isinstance(node, ast.Expr):
            definitions.append(Definition(names_in(node, ast.Store), names_in(node), code, False))
        elif definitions:
            last = definitions.pop()
            definitions.append(Definition(last.names, last.uses, f"{last.text}\n{code}", False))
    return ParsedModule((ast.get_docstring(tree) or "").splitlines(), imports, definitions)


@cache
def _read(module: str) -> ParsedModule:
    package, _, name = module.rpartition(".")
    return parse(files(package).joinpath(f"{name}.py").read_text(encoding="utf-8"))


def imports_used(program: str) -> set[Import]:
    source = parse(program)
    used = frozenset().union(*(definition.uses for definition in source.definitions))
    return {found for name, found in source.imports.items() if name in used}


def embed(wanted: Iterable[Import]) -> tuple[set[Import], list[Section]]:
    """The imports from outside the runtime, and its files cut down, each after its needs."""
    outside: set[Import] = set()
    kept: dict[str, set[Definition]] = {}
    homes: dict[str, str] = {}
    pending = sorted(wanted)
    while pending:
        module, name = pending.pop()
        if not module.startswith(PACKAGE):
            outside.add((module, name))
            continue
        source = _read(module)
        if name in source.imports:
            pending.append(source.imports[name])
        for definition in source.definitions:
            if name in definition.names and definition not in kept.setdefault(module, set()):
                kept[module].add(definition)
                pending += [(module, used) for used in definition.uses]
                if clash := [n for n in definition.names if homes.setdefault(n, module) != module]:
                    raise RuntimeError(f"{module} and {homes[clash[0]]} both define {clash[0]}")
    return outside, [_section(module, kept[module]) for module in _in_order(kept) if module in kept]


def _in_order(modules: Iterable[str]) -> list[str]:
    ordered: list[str] = []

    def add(module: str) -> None:
        if module.startswith(PACKAGE) and module not in ordered:
            for need, _ in _read(module).imports.values():
                add(need)
            ordered.append(module)

    for module in sorted(modules):
        add(module)
    return ordered


def _section(module: str, kept: set[Definition]) -> Section:
    source, code, after_block = _read(module), "", False
    for definition in (d for d in source.definitions if d in kept):
        code += ("\n\n\n" if after_block or definition.is_block else "\n") + definition.text
        after_block = definition.is_block
    return Section(source.title, code.strip())


def import_lines(imports: Iterable[Import]) -> str:
    """The standard library's, then the rest, as a formatter would order them."""
    groups: dict[bool, list[Import]] = {True: [], False: []}
    for item in sorted(
        imports, key=lambda i: (i[0], not i[1].isupper(), not i[1][:1].isupper(), i[1].lower(), i)
    ):
        groups[item[0].split(".")[0] in sys.stdlib_module_names].append(item)
    return "\n\n".join(_lines(group) for group in groups.values() if group)


def _lines(imports: list[Import]) -> str:
    names: dict[str, list[str]] = {}
    for module, name in imports:
        if name:
            names.setdefault(module, []).append(name)
    lines = [f"import {module}" for module, name in imports if not name]
    for module, members in names.items():
        line = f"from {module} import {', '.join(members)}"
        listed = "".join(f"    {member},\n" for member in members)
        lines.append(line if len(line) <= 100 else f"from {module} import (\n{listed})")
    return "\n".join(lines)
