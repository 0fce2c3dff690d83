"""A design that counts on an adjustment for the baseline."""

import numpy as np
import pytest
from scipy.stats import t

import dtlc
from support import said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
ADJUSTED, REDUCED = {"sd": 2, "baseline_correlation": 0.6}, {"sd": 1.6}


@pytest.mark.parametrize(
    "trial",
    [
        {"arms": 3},
        {"joins": [0, 1], "stages": 2},
        {"rule": "pairwise", "arms": 3, "stages": 2},
        {"schedule": [2, 1], "testing": "combination", "trials": 5000},
    ],
)
def test_the_saving_is_that_of_the_smaller_sd(trial):
    found, plain = (dtlc.design(**trial, effect=0.5, **sd) for sd in (ADJUSTED, REDUCED))
    assert (found.n, found.upper) == (plain.n, pytest.approx(plain.upper))
    assert "sd 2, or 1.6 once adjusted for a baseline with a correlation of 0.6" in said(found)
    played = dtlc.simulate(
        **trial | {"trials": 40_000}, effect=0.5, **ADJUSTED, outcomes="patients"
    )
    assert sum(played.recommend[0]) == pytest.approx(found.power, abs=0.012)


def test_a_program_has_the_saving(tmp_path, capsys):
    program = dtlc.generate(arms=1, effect=0.5, **ADJUSTED)
    exec(program.source, {"__name__": "__main__"})
    assert str(dtlc.design(arms=1, effect=0.5, **REDUCED).n[0]) in capsys.readouterr().out


def test_small_simulated_trials_pay_for_the_fitted_slope():
    plan = {"arms": 1, "n": 6, "effect": 2.4, "t_boundaries": True, "outcomes": "patients"}
    found = dtlc.simulate(**plan, **ADJUSTED, trials=200_000)
    random, arm = np.random.default_rng(3), np.repeat([0.0, 1.0], 6)
    x = random.standard_normal((200_000, 12))
    y = 2.4 * arm + 1.2 * x + 1.6 * random.standard_normal(x.shape)
    terms = np.stack(np.broadcast_arrays(arm, 1.0, x), axis=2)
    inverse = np.linalg.inv(terms.transpose(0, 2, 1) @ terms)
    weights = inverse @ terms.transpose(0, 2, 1)
    makes_residuals = np.eye(12) - terms @ weights
    parts = weights[:, 0] ** 2 / np.einsum("tii->ti", makes_residuals)
    variance = (parts * (makes_residuals @ y[..., None])[..., 0] ** 2).sum(axis=1)
    spread = parts[..., None] * makes_residuals
    df = np.einsum("tii->t", spread) ** 2 / np.einsum("tij,tji->t", spread, spread)
    power = (t.sf((weights[:, 0] * y).sum(axis=1) / np.sqrt(variance), df) < 0.025).mean()
    assert found.reject[0][0] == pytest.approx(power, abs=0.005)
    assert dtlc.simulate(**plan, **REDUCED, trials=200_000).reject[0][0] > power + 0.02


def test_means_that_are_not_adjusted_get_the_whole_sd_and_a_warning():
    rows = table([(0, 1, 50, 0), (1, 1, 50, 1)])
    with pytest.warns(dtlc.DtlcWarning, match="counts on baseline_correlation"):
        found = dtlc.analyse(None, rows, arms=1, n=50, effect=1, **ADJUSTED)
    assert found.z[0][0] == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"effect": 1, "sd": [1, 2, 2]}, "give sd one value"),
        ({"control_rate": 0.3, "rate": 0.2}, r"baseline_correlation \(normal\)"),
        ({"effect": 1, "baseline_correlation": 1}, "must lie between"),
        (
            {"baseline_correlation": None, "early_baseline_correlation": 0.5, "early_effect": 1}
            | {"hazard_ratio": 0.7, "correlation": 0.5, "outcomes": "patients"},
            "if no outcome is adjusted",
        ),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(settings, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.design(**{"arms": 2, "baseline_correlation": 0.5} | settings)
