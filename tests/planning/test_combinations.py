"""Settings that meet in one command."""

import pytest
from scipy.stats import norm, t

import dtlc
from support import textbook

SEQUENTIAL = {"arms": 1, "stages": 3, "effect": 0.5}


def said(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("more", [{}, {"futility": 0, "binding": False}])
def test_compare_shows_a_two_arm_sequential_trial_as_it_is_designed(more):
    design = dtlc.design(**SEQUENTIAL, **more)
    assert design in dtlc.compare(**SEQUENTIAL, **more).values()
    assert said(design).startswith("Sequential two-arm trial, 1 active arm, 3 analyses.")


def test_derive_takes_the_pwer_without_futility_that_does_not_bind():
    settings = SEQUENTIAL | {"futility": 0.5, "binding": False}
    found = dtlc.derive(**settings, event="pwer").to_dict()
    assert found["value"] == pytest.approx(0.025, abs=found["error"])
    assert "l1 = 0.5000" in said(dtlc.derive(**settings))


def test_derive_gives_no_values_on_a_scale_that_cannot_test_the_margin():
    found = dtlc.derive(arms=1, control_rate=0.9, rate=0.9, null_rate=0.84, event="phi1")
    assert "value" not in found.to_dict()
    assert "given no values" in said(found)


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("ratio", [[1, 1], [1.5, 1]])
def test_a_saved_simulation_of_patients_plays_again(suffix, ratio, tmp_path):
    settings = {"arms": 2, "arm_ratio": ratio, "control_rate": 0.12, "rate": 0.05, "trials": 2000}
    first = dtlc.simulate(**settings, outcomes="patients")
    first.save(path := tmp_path / f"run.{suffix}")
    again = dtlc.simulate(path)
    assert (again.n_arms, again.recommend) == (first.n_arms, first.recommend)


def test_an_ordinal_margin_copes_with_empty_categories():
    ordinal = {"categories": [0.3, 0.3, 0.4], "odds_ratio": 0.3, "null_odds_ratio": 1.2}
    found = dtlc.simulate(arms=2, n=5, rule="mams", outcomes="patients", trials=20_000, **ordinal)
    assert 0 < sum(found.reject[0]) < 1


def test_a_boundary_on_the_scale_of_the_outcome_allows_for_t():
    found = dtlc.evaluate(arms=1, n=3, effect=2.5, upper=2.0, t_boundaries=True)
    assert f"{t.isf(norm.sf(2), 4) * (2 / 3) ** 0.5:.4g}" in said(found)


def test_a_two_sided_alpha_is_halved_where_it_meets_an_error_rate():
    margin = {"control_rate": 0.8, "rate": 0.8, "null_rate": 0.6, "nominal_alpha": 0.05}
    with pytest.warns(UserWarning, match=r"one-sided FWER of 0.0266, above alpha / 2 = 0.025"):
        textbook.design(
            schedule="2:2", futility=0, stop_when="any", error_rate="fwer", sided=2, **margin
        )


def test_compare_gives_its_basis_once_and_names_the_design_of_any_other_note():
    found = dtlc.compare(arms=2, effect=1.5)
    assert said(found).count("Welch's statistic") == 1
    assert "Multi-arm; Separate trials: The figures allow for the estimated sd" in said(found)
