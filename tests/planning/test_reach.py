import pytest

import dtlc
from support import NORMAL, textbook


def test_eight_arms_and_eight_analyses_are_integrated():
    design = textbook.design(arms=8, **NORMAL)
    played = textbook.simulate(arms=8, n=design.n, upper=design.upper, trials=300_000, **NORMAL)
    assert (design.method, design.error <= 1e-5) == ("cuts", True)
    assert sum(played.recommend[0]) == pytest.approx(design.power, abs=4 * played.error)


def test_past_integration_the_answer_is_a_labelled_seeded_simulation():
    with pytest.warns(dtlc.DtlcWarning, match="out of reach"):
        first, second = (textbook.evaluate(arms=30, n=4, trials=4000, **NORMAL) for _ in range(2))
    assert first == second
    assert (first.method, first.to_dict()["command"]) == ("simulation", "evaluate")
    assert 0.001 < first.error < 0.01
    assert "standard error" in " ".join(str(first).split())


@pytest.mark.parametrize(
    "trial", [{}, {"error_rate": "fwer"}, {"rule": "mams"}, {"rule": "separate"}, {"rule": "dtl"}]
)
def test_a_design_by_simulation_is_close_to_the_exact_one(trial):
    exact, played = (
        dtlc.design(arms=3, method=method, **trial, **NORMAL) for method in ("auto", "simulation")
    )
    assert abs(played.n[0] - exact.n[0]) <= 1
    assert played.upper[-1] == pytest.approx(exact.upper[-1], abs=0.025)
    assert played.fwer_global_null == pytest.approx(exact.fwer_global_null, abs=0.003)
    assert not played.n_is_certain


@pytest.mark.parametrize(
    "work",
    [
        lambda: dtlc.design(arms=10**6, effect=1),
        lambda: dtlc.design(arms=12, effect=1, method="rectangles"),
        lambda: dtlc.generate(arms=8, expansion="paper"),
        lambda: dtlc.generate(rule="mams", arms=30, stages=30),
        lambda: dtlc.derive(arms=30),
        lambda: dtlc.simulate(arms=3, effect=1, trials=10**12),
    ],
)
def test_past_a_limit_the_request_is_refused_with_the_limit(work):
    with pytest.raises(dtlc.LimitError, match="limit"):
        work()
