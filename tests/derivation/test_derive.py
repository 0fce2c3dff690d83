import html
import json
import re
import subprocess

import numpy as np
import pytest
import sympy as sp

import dtlc
from dtlc import A, C
from dtlc.commands.verify.verifying import load_paper
from dtlc.presentation.blocks import Matrix
from support import AWKWARD_TITLE, EXACT, POPTARTS, cli, needs


def fingerprint(rows):
    """Unchanged by the order and the signs of the variables."""
    matrix = np.array(rows, dtype=float)
    return tuple(np.round([*np.linalg.eigvalsh(matrix), *np.sort(np.abs(matrix).ravel())], 9) + 0.0)


def test_the_k3_derivation_shows_every_matrix_of_the_paper_once():
    shown = [
        block.rows for block in dtlc.derive(arms=3)._document().blocks if isinstance(block, Matrix)
    ]
    texts = [
        [[re.sub(r"√(\d+)", r"sqrt(\1)", cell.text) for cell in row] for row in rows]
        for rows in shown
    ]
    ours = [fingerprint(sp.Matrix(text).tolist()) for text in texts]
    assert set(ours) == {
        fingerprint(sp.Matrix(e["covariance"]).tolist()) for e in load_paper()["matrices"]
    } | set(ours[:2])
    assert len({str(text) for text in texts}) == len(texts) <= 13


def test_json_terms_are_strings_that_sympy_can_parse():
    found = json.loads(cli("derive", "--arms", 3, "--event", "phi2", "--format", "json").stdout)
    first = found["terms"][0]
    assert [term["weight"] for term in found["terms"]] == [2, 2, 2]
    place = first["variables"].index("Z1,2-Z2,2")
    assert (first["lower"][place], first["upper"][place]) == ("0", "oo")
    assert (
        sp.simplify(sp.sympify(f"{first['mean'][place]} - sqrt(n)*(theta_1 - theta_0)/sigma")) == 0
    )


@pytest.mark.parametrize("expansion", ["paper", "compact"])
def test_the_values_add_up_to_the_designs_figures(expansion):
    events = dtlc.derive(POPTARTS, expansion=expansion).to_dict()["events"]
    expected = EXACT["table_1"]["superiority-dtl"]
    for family, total in (("phi", expected["power"]), ("nu", expected["type_i_error"]), ("psi", 1)):
        terms = [term for j in (1, 2, 3) for term in events[f"{family}{j}"]["terms"]]
        assert sum(term["value"] for term in terms) == pytest.approx(total, abs=5e-5)
    assert events["pwer"]["value"] == pytest.approx(0.025, abs=2e-5)


def test_all_six_steps_are_explained():
    text = dtlc.derive(POPTARTS, event="Φ2").render()
    assert re.findall(r"(?m)^(\d)\. ", text) == list("123456")
    assert "[arm 1] + σ²/(2·n) [control]" in text
    assert "By cuts, P(Φ2) = 0.61859" in text


def test_a_long_derivation_is_summarised_and_any_term_can_be_asked_for():
    text = " ".join(dtlc.derive(arms=5, event="psi5").render().split())
    assert "37,800 terms" in text
    assert "--event psi5 --term 2" in text
    (last,) = dtlc.derive(arms=7, event="phi7", term=615_195).terms
    assert (last.weight, len(last.variables)) == (720, 43)
    assert (
        dtlc.derive(arms=4, event="psi3", term=77).terms
        == dtlc.derive(arms=4, event="psi3").terms[76:77]
    )


@pytest.mark.parametrize(
    ("sizes", "names"),
    [
        ("stages", "n_1 n_2 n_0_1 n_0_2"),
        ("arms", "n_1_1 n_1_2 n_2_1 n_0_1 n_0_2 sigma_0 sigma_1 sigma_2"),
    ],
)
def test_symbolic_sizes(sizes, names):
    (term,) = dtlc.derive(arms=2, event="phi2", sizes=sizes).terms
    assert {symbol.name for symbol in sp.Matrix(term.covariance).free_symbols} - {"sigma"} == set(
        names.split()
    )


@pytest.mark.parametrize(
    "trial",
    [
        {"rule": "dtl"},
        {"rule": "multi-arm"},
        {"rule": "mams", "stages": 2},
        {"rule": "separate"},
        {"sd": [1, 2, 1]},
    ],
)
def test_every_rule_derives_to_its_own_power(trial):
    derivation = dtlc.derive(arms=2, effect=0.5, **trial)
    power = sum(
        found.get("value", 0)
        for name, found in derivation.to_dict()["events"].items()
        if "phi" in name
    )
    assert power == pytest.approx(dtlc.design(arms=2, effect=0.5, **trial).power, abs=5e-5)
    assert "5. The integrals" in derivation.render("markdown")


def test_an_event_of_ones_own_displays_in_jupyter():
    derivation = dtlc.derive(event=A(1, 2) & C(1, 2, 1))
    assert "<math" in derivation._repr_html_()
    assert "<mo>&#x2216;</mo>" in dtlc.derive(event="phi2")._repr_html_()
    assert "<table" in derivation.terms[0]._repr_html_()


@pytest.mark.parametrize(
    "request_", [{"event": "phi9"}, {"term": 1}, {"event": "phi2", "term": 4}, {"expansion": "x"}]
)
def test_bad_requests(request_):
    with pytest.raises(dtlc.DtlcError, match=list(request_)[-1]):
        dtlc.derive(**request_)


def test_a_title_stays_text():
    derivation = dtlc.derive(event="phi1", title=AWKWARD_TITLE, arms=["<i>", "a|b", "$x$"])
    assert derivation.render().splitlines()[0] == AWKWARD_TITLE
    assert derivation.to_dict()["settings"]["title"] == AWKWARD_TITLE
    heading = derivation.render("markdown").splitlines()[0]
    assert re.sub(r"\\(.)", r"\1", heading) == f"# {AWKWARD_TITLE}"
    assert not re.search(r"(?<!\\)[<_$\[&]", heading)
    page = derivation.render("html")
    assert html.unescape(re.search("<h1>([^<]*)</h1>", page)[1]) == AWKWARD_TITLE
    assert "<i>" not in page


def typeset(derivation, folder):
    derivation.save(folder / "d.tex")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "d.tex"], cwd=folder, check=True, capture_output=True
    )
    text = subprocess.check_output(["pdftotext", "d.pdf", "-"], cwd=folder).decode()
    return (folder / "d.log").read_bytes(), text


@needs("pdflatex", "pdftotext")
@pytest.mark.parametrize("arms", [["Café", "Доза", "β_1"], 4])
def test_the_latex_compiles_with_nothing_off_the_page(arms, tmp_path):
    log, text = typeset(dtlc.derive(arms=arms, title=AWKWARD_TITLE), tmp_path)
    assert b"Overfull" not in log
    assert text.splitlines()[0] == AWKWARD_TITLE


@needs("pdflatex", "pdftotext")
def test_a_long_word_in_code_points_stays_on_the_page(tmp_path):
    word = "Испытание"
    log, text = typeset(dtlc.derive(arms=2, event="phi1", title=word), tmp_path)
    assert b"Overfull" not in log
    assert "".join(text.split()).startswith("".join(f"[U+{ord(c):04X}]" for c in word))
