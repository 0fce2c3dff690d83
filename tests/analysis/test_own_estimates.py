"""A user's own estimates are taken as they are meant, or there is a question."""

import pytest

import dtlc
from checking import PLATFORM, TWO
from made_up import patients, settings_for
from support import ROOT, said, table

CASES = ROOT / "tests/reference/cases"
RATES = {"arms": 1, "control_rate": 0.5, "rate": 0.32}


def difference(name="risk_difference"):
    return [{"arm": 1, name: -0.15811, "se": 0.04734}]


@pytest.mark.filterwarnings("ignore:Analysis 1 has")
def test_a_risk_difference_needs_no_margin():
    found = dtlc.analyse(None, difference(), **RATES)
    assert found.z == [[pytest.approx(3.340, abs=5e-4)]] and found.estimate == [-0.15811]
    assert found.measure == "difference in rates"
    with pytest.raises(dtlc.DtlcError, match="name their column risk_difference"):
        dtlc.analyse(None, difference("estimate"), **RATES)
    with pytest.raises(dtlc.DtlcError, match="risk_difference is for a binary endpoint"):
        dtlc.analyse(None, difference(), arms=1, effect=-0.15)
    with pytest.raises(dtlc.DtlcError, match="give a risk_difference"):
        dtlc.analyse(None, difference("log_ratio"), **RATES, null_rate=0.55)


@pytest.mark.filterwarnings("ignore:Analysis 1 has")
@pytest.mark.parametrize("margin", [{}, {"null_rate": 0.55}], ids=str)
def test_they_are_taken_though_the_design_names_covariates_and_strata(margin):
    usual = dtlc.analyse(None, difference(), **RATES | margin)
    found = dtlc.analyse(None, difference(), **RATES | margin, covariates="age", strata="site")
    assert (found.z, found.interval) == (usual.z, usual.interval)


def test_what_could_be_read_in_two_ways_gets_a_question():
    plan = {"arms": 1, "hazard_ratio": 0.7}
    with pytest.raises(dtlc.DtlcError, match="Set z_sign"):
        dtlc.analyse(None, [{"arm": 1, "z": 2.6, "events": 330}], **plan)
    with pytest.raises(dtlc.DtlcError, match="Name the column log_ratio, or hazard_ratio"):
        dtlc.analyse(None, [{"arm": 1, "estimate": 0.7, "se": 0.11}], **plan)


@pytest.mark.parametrize(
    ("columns", "plan", "setting"),
    [
        ("arm n mean", {"effect": 0.5}, "sd"),
        ("arm n events", {"control_count": 1.4, "count_ratio": 0.6}, "dispersion"),
    ],
)
def test_totals_with_no_spread_get_a_question(columns, plan, setting, tmp_path):
    rows = table([(0, 85, 120), (1, 85, 100)], columns)
    dtlc.design(arms=1, **plan).save(saved := tmp_path / "design.json")
    for file, own in ((None, plan | {"arms": 1}), (saved, {})):
        with pytest.raises(dtlc.DtlcError, match=f"a column {setting}, or set {setting}"):
            dtlc.analyse(file, rows, **own)
    in_data = dtlc.analyse(
        saved, [row | {setting: 2} for row in rows], t_boundaries=False if setting == "sd" else None
    )
    assert dtlc.analyse(saved, rows, **{setting: 2}).z == in_data.z


@pytest.mark.parametrize(
    ("stages", "plan"),
    [
        (TWO, {"schedule": [2, 1], "went_on": [[1]]}),
        (PLATFORM, {"joins": [0, 1], "stages": 2, "futility": "none"}),
        ([(1, 2, 3)], {"rule": "pairwise", "arms": 3, "stages": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
def test_a_column_that_was_used_is_not_called_idle(stages, plan):
    frame = patients("normal", stages).assign(itt="Y")
    more = {"where": "stage=1|2|3,itt=Y", "covariates": "age", "strata": "site"}
    assert "no use" not in said(
        dtlc.analyse(None, frame, **settings_for("normal", stages), **plan, **more)
    )


def test_a_covariate_beside_strata_draws_no_warning(recwarn):
    plan = {"arms": 1, "hazard_ratio": 0.5, "covariates": "age", "strata": "site"}
    assert dtlc.analyse(None, CASES / "cox-strata.csv", **plan).superior == [1] and not recwarn
