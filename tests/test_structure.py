"""What keeps a change in one place."""

import ast
import re

import networkx as nx
import pytest

from dtlc.trial.endpoints.catalogue import ENDPOINTS
from dtlc.trial.endpoints.endpoint import Endpoint
from support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT / "compiler").with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "compiler" / "dtlc").rglob("*.py")
}


def test_nothing_outside_the_endpoints_asks_which_one_it_has():
    names = "|".join(f'{one.__name__}|"{one.kind}"' for one in ENDPOINTS)
    pattern = rf"(==|!=|isinstance\(.*|in \(.*) ?({names})|endpoint\.kind *(==|!=|in )"
    asking = [name for name, text in SOURCES.items() if re.search(pattern, text)]
    assert [name for name in asking if not name.startswith("dtlc.trial.endpoints")] == []


def test_an_endpoint_that_lacks_a_piece_fails_at_once():
    with pytest.raises(
        TypeError, match=r"Half lacks measure, example, .*draw, formula, read, sd, test"
    ):

        class Half(Endpoint):
            kind = "half"


def test_no_imports_go_in_a_circle():
    imports = nx.DiGraph(
        (name, target)
        for name, text in SOURCES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom)
        for target in (node.module, *(f"{node.module}.{one.name}" for one in node.names))
        if target in SOURCES
    )
    assert imports.size() > 500 and list(nx.simple_cycles(imports, 6)) == []


def matching(pattern):
    return {
        name.removeprefix("dtlc.") for name, text in SOURCES.items() if re.search(pattern, text)
    }


def test_only_a_spec_makes_another_and_each_class_has_one_name():
    assert matching(r"replace\(\s*(self\.)?spec,") == set()
    names = [name for text in SOURCES.values() for name in re.findall(r"(?m)^class (\w+)", text)]
    assert len(names) > 200 and [name for name in names if names.count(name) > 1] == []
