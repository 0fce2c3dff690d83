from dataclasses import replace

import pytest
import sympy as sp

import dtlc
from dtlc.commands.verify import general, verifying
from dtlc.commands.verify.matrices import check_matrices, compiled_terms
from dtlc.commands.verify.table_one import check_table_one
from support import cli


def failures(checks):
    return {check.name: check.detail for check in checks if check.status == "MISMATCH"}


def test_the_compiler_agrees_with_the_paper():
    result = dtlc.verify()
    assert result.passed
    assert sum("covariance" in check.detail for check in result.checks) == 11
    assert (
        sum(check.name.startswith("Table 1") and check.status == "ok" for check in result.checks)
        == 8
    )
    assert (
        sum(
            "type I" in check.name and check.status == "known difference" for check in result.checks
        )
        == 2
    )


def wrong_covariance(term):
    rows = [list(row) for row in term.covariance]
    rows[0][1] = rows[1][0] = -rows[0][1]
    return replace(term, covariance=tuple(map(tuple, rows)))


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (wrong_covariance, "covariances"),
        (lambda t: replace(t, mean=(-t.mean[0], *t.mean[1:])), "means"),
        (lambda t: replace(t, lower=(*t.lower[:-1], sp.Symbol("u_1", real=True))), "region"),
        (lambda t: replace(t, weight=t.weight + 1), "weight"),
    ],
)
@pytest.mark.parametrize("event", ["phi2", "psi3"])
def test_a_wrong_sign_limit_or_weight_in_a_compiled_term_is_caught(event, damage, fault):
    terms = compiled_terms()
    terms[event][0] = damage(terms[event][0])
    assert fault in failures(check_matrices(verifying.load_paper()["matrices"], terms))[event]


def test_a_missing_or_an_extra_term_is_caught():
    terms = compiled_terms()
    terms["nu3"].append(terms["nu3"][0])
    terms["psi2"].pop()
    assert set(failures(check_matrices(verifying.load_paper()["matrices"], terms))) == {
        "psi2",
        "No other terms",
    }


def test_a_wrong_general_table_is_caught(monkeypatch):
    monkeypatch.setattr(general, "HALF", sp.Rational(1, 3))
    assert len(failures(general.check_general_tables())) == 3


def test_known_differences_do_not_excuse_new_ones():
    paper = verifying.load_paper()
    paper["upper"][0] = 3.46
    paper["table_1"]["dtl"]["max_n"] += 9
    paper["table_1"]["separate-zero"]["expected_n"]["lfc"] += 1
    paper["known_type_i_errors"]["mams-zero"] = 0.0239
    assert set(failures(check_table_one(paper))) == {
        "Boundaries",
        "Table 1 dtl",
        "Table 1 separate-zero",
        "Table 1 mams-zero",
    }


@pytest.mark.slow
def test_the_command_exits_with_1_when_the_rule_is_wrong(monkeypatch):
    assert cli("verify").exit_code == 0
    monkeypatch.setattr(dtlc.Rule, "nu", dtlc.Rule.phi)
    result = cli("verify")
    assert result.exit_code == 1
    assert "MISMATCH" in result.stdout
