"""Designs whose arms join a running trial."""

import json

import numpy as np
import pytest

import dtlc
from platform_study import play
from support import ROOT, said, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/platform.json").read_text())
TWO = {"joins": [0, 1], "stages": 2, "effect": 0.4}


@pytest.mark.parametrize("case", REFERENCE["design"])
def test_designs_match_the_reference(case):
    found = textbook.design(**case["given"])
    for name, value in case["result"].items():
        assert getattr(found, name) == pytest.approx(value, abs=1e-6)
    assert found.method == "network" and found.fwer_max_is_proved


@pytest.mark.parametrize("case", REFERENCE["evaluate"])
def test_evaluations_match_the_reference(case):
    found = textbook.evaluate(**case["given"])
    for name, value in case["result"].items():
        allowed = found.expected_n_error + 1e-6 if name == "expected_n" else found.error + 1e-8
        assert np.abs(np.subtract(getattr(found, name), value)).max() <= allowed
    assert found.error <= 1e-7


def random_platform(seed, most_arms, most_stages):
    random = np.random.default_rng(seed)
    arms, stages = random.integers(2, [most_arms + 1, most_stages + 1]).tolist()
    joins = random.permutation([0, 0.5, *random.integers(0, 9, arms - 2) / 2]).tolist()
    upper = np.linspace(3, 1.8, stages).tolist()
    numbers = 40, random.choice([1, 1.5, 2]), upper, random.uniform(-1, 0.7, stages - 1).tolist()
    return joins, stages, *numbers, random.choice([0, 0.2, 0.4], arms).tolist()


def settings_of(case):
    names = ("joins", "stages", "n", "control_ratio", "upper", "futility", "effects")
    return dict(zip(names, case, strict=True))


@pytest.mark.parametrize("stop_when", ["each", "any"])
@pytest.mark.parametrize("seed", range(4))
def test_random_platforms_agree_with_an_independent_simulation(seed, stop_when):
    case, trials = random_platform(seed, 6, 3), 100_000
    found = textbook.evaluate(**settings_of(case), stop_when=stop_when)
    claims, sizes = play(*case, trials, seed, stop_when == "any")
    superior, works = claims.any(axis=1), np.array(case[-1]) > 0
    close = 4 * (0.25 / trials + found.error**2) ** 0.5
    assert np.abs(found.reject - claims.mean(axis=2)).max() < close
    assert found.fwer == pytest.approx(superior[~works].any(axis=0).mean(), abs=close / 2)
    assert found.any_found == pytest.approx(superior[works].any(axis=0).mean(), abs=close)
    assert found.all_found == pytest.approx(superior[works].all(axis=0).mean(), abs=close)
    assert found.expected_n == pytest.approx(sizes.mean(), abs=5 * sizes.std() / trials**0.5)
    assert sum(found.stop) == pytest.approx(1)


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_rectangles_agree_with_the_network(seed):
    given = settings_of(random_platform(seed, 3, 2)) | {"n": [31, 70], "control_ratio": 1.3}
    arms = len(given["joins"])
    given |= {"sd": [1.2, 1, 0.8, 1.5][: arms + 1], "arm_ratio": [1, 1.5, 0.7][:arms]}
    exact, boxes = (dtlc.evaluate(**given, method=how) for how in ("network", "rectangles"))
    for name in ("reject", "fwer", "any_found", "all_found"):
        gap = np.subtract(getattr(exact, name) or 0, getattr(boxes, name) or 0)
        assert np.abs(gap).max() <= boxes.error + exact.error


def test_arms_that_all_join_at_the_start_give_the_usual_figures():
    given = {"stages": 2, "effect": 0.4, "error_rate": "fwer"}
    usual = dtlc.design(**given, arms=3, rule="mams", stop_when="each").to_dict()
    own = dtlc.design(**given, joins=[0, 0, 0]).to_dict()
    assert {**own, "settings": None} == {**usual, "settings": None}
    nearly = dtlc.design(**given, joins=[0, 0, 1e-7])
    assert nearly.upper == pytest.approx(usual["upper"], abs=1e-5)
    assert nearly.expected_n == pytest.approx(usual["expected_n"], abs=1e-3)


def test_arms_that_never_overlap_are_independent():
    found = dtlc.design(joins=[0, 2, 4], rule="multi-arm", effect=0.4, error_rate="fwer")
    assert found.pwer == pytest.approx(1 - 0.975 ** (1 / 3), abs=1e-7)
    assert found.max_n == (5 + 3) * found.n[0]
    assert found.all_found == pytest.approx(np.prod(found.power_by_arm))


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"boundary": "spend-obf", "futility": "spend-hsd:-2", "error_rate": "fwer"},
        {"boundary": "pocock", "binding": False, "error_rate": "fwer", "sided": 2},
        {"timing": [1, 2.5], "control_ratio": 1.4, "joins": [0, 1, 1], "error_rate": "fwer"},
        {"stop_when": "any", "error_rate": "fwer"},
        {"effect": None, "control_rate": 0.3, "rate": 0.45, "outcomes": "patients"},
        {"effect": None, "hazard_ratio": 0.7},
    ],
    ids=str,
)
def test_a_design_holds_its_level_and_its_power_when_simulated(more, tmp_path):
    found = dtlc.design(**TWO | more)
    found.save(path := tmp_path / "design.json")
    null = dtlc.simulate(path, trials=200_000, effects=[0] * len(found.n_arms))
    assert null.fwer == pytest.approx(found.fwer_global_null, abs=0.002)
    assert null.fdr == pytest.approx(null.fwer)
    played = dtlc.simulate(path, trials=100_000)
    assert sum(played.reject[found.worst_placed_arm - 1]) == pytest.approx(found.power, abs=0.006)
    assert played.fdr <= played.fwer and found.power >= 0.895


@pytest.mark.parametrize(
    "endpoint",
    [
        {"effect": 0.3, "t_boundaries": True},
        {"control_rate": 0.4, "rate": 0.52},
        {"categories": [0.2, 0.3, 0.5], "odds_ratio": 1.6},
        {"control_count": 2, "count_ratio": 0.8, "dispersion": 0.3},
    ],
    ids=str,
)
def test_simulated_patients_share_their_controls(endpoint):
    given = {"joins": [0, 0, 0.5, 1], "stages": 2, "n": 150, "upper": [1.5, 1], **endpoint}
    exact = dtlc.evaluate(**given, effects=[0] * 4)
    played = dtlc.simulate(**given, effects=[0] * 4, outcomes="patients", trials=40_000)
    assert played.fwer == pytest.approx(exact.fwer, abs=0.015)
    assert exact.fwer < 1 - (1 - sum(exact.reject[0])) ** 4 - 0.05


def test_the_false_discovery_rate_of_any_rule():
    found = dtlc.simulate(rule="separate", stages=1, n=50, upper=1, effects=[9, 0], trials=100_000)
    assert found.fdr == pytest.approx(found.fwer / 2) and found.standard_errors["fdr"] < 1e-3


def test_the_calendar_by_hand():
    given = {"joins": [0, 1], "stages": 2, "n": 30, "upper": [9, 2], "accrual": 10, "delay": 2}
    found = dtlc.evaluate(**given, futility="none", effects=[0, 0])
    assert found.opens == [0, 6] and found.times_by_arm == [[8, 17], [17, 23]]
    assert found.recruited[-1] == 210 and found.expected_time == pytest.approx(23)
    # Each leaves two months after its first stage is full, and recruits until then.
    futile = dtlc.evaluate(**given, effects=[-9, -9])
    assert futile.expected_n == pytest.approx(120)
    months = 8 + (30 - 20 / 3) / 5 + 2
    assert futile.expected_time == pytest.approx(months)
    assert futile.expected_recruited == pytest.approx(10 * months)


def test_too_much_overlap_is_simulated():
    given = {"joins": [k / 7 for k in range(12)], "n": 40, "upper": [4, 3, 2.5], "effect": 0.4}
    with pytest.warns(dtlc.DtlcWarning, match="simulation"):
        assert dtlc.evaluate(**given, trials=2000).method == "simulation"
    with pytest.raises(dtlc.DtlcError, match="overlap too much"):
        dtlc.evaluate(**given, method="network")


def test_a_program_designs_the_same_trial():
    given = TWO | {"joins": [0, 0.5, 1], "error_rate": "fwer", "control_ratio": 1.5}
    found, program = dtlc.design(**given), dtlc.generate(**given)
    own = program.module.design(0.4, error_rate="fwer", control_ratio=1.5)
    assert own.upper == pytest.approx(found.upper) and own.max_n == found.max_n
    sizes = found.n, found.n_control, found.upper
    assert program.module.power(*sizes, 0.4, 0, lower=found.lower) == pytest.approx(found.power)


def test_derive_shows_the_shared_controls():
    assert "Controls shared" in said(dtlc.derive(**TWO))
    term = dtlc.derive(joins=[0, 1], stages=2, event=dtlc.A(1, 2) & dtlc.A(2, 1)).terms[0]
    assert float(term.covariance[0][1]) == pytest.approx(0.5 / 2**0.5)


def test_compare_shows_the_saving():
    found = dtlc.compare(**TWO, error_rate="fwer")
    saved = found["separate"].max_n - found["own"].max_n
    assert saved > 0 and f"needs {saved} fewer patients" in said(found)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"accrual": 20, "delay": 2}, {"stop_when": "any"}], ids=str)
def test_a_report_draws_each_arm_from_its_opening(more):
    found = dtlc.report(**TWO, **more, trials=20_000)
    starts = {patch.get_x() for patch in found.plots["schema"].axes[0].patches[-2:]}
    assert starts == {found.design.n[0], found.design.n[1]} and "open after 0 and 1" in found.html


def test_a_users_rule_is_taken_if_its_arms_stop_by_themselves():
    class Own(dtlc.Mams):
        def __init__(self, arms, stages):
            super().__init__(arms, stages, stop_when="each")

    class Together(dtlc.Mams):
        pass

    assert dtlc.design(**TWO, rule=Own).upper == dtlc.design(**TWO).upper
    with pytest.raises(dtlc.DtlcError, match="must stop by itself"):
        dtlc.design(**TWO, rule=Together)


@pytest.mark.parametrize(
    ("command", "more", "message"),
    [
        (dtlc.design, {"rule": "dtl", "stages": None}, "ranks the arms"),
        (dtlc.design, {"schedule": [2, 1], "stages": None}, "ranks the arms"),
        (dtlc.design, {"rule": "separate"}, "share no control"),
        (dtlc.design, {"joins": [1, 2]}, "some arm needs 0"),
        (dtlc.design, {"joins": [0, -1]}, "joins"),
        (dtlc.design, {"arms": 3}, "joins has 2 values"),
        (dtlc.design, {"testing": "combination"}, "arms that join late"),
        (dtlc.design, {"control_ratio": [1, 2]}, "one control_ratio"),
        (dtlc.design, {"method": "cuts"}, "leave method out"),
        (dtlc.design, {"joins": [0, 0], "method": "network"}, "leave method out"),
        (dtlc.design, {"early_effect": 0.3, "correlation": 0.5}, "early outcome"),
        (dtlc.optimise, {}, "does not take joins"),
        (dtlc.generate, {"language": "r"}, "language = python"),
        (dtlc.derive, {"stop_when": "any"}, "stop_when = each"),
    ],
)
def test_what_joins_cannot_go_with_is_refused(command, more, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        command(**TWO | more)


def test_the_fwer_is_exact_though_the_first_claim_ends_the_trial():
    found = dtlc.design(**TWO, stop_when="any", error_rate="fwer", trials=5000)
    assert found.method == "simulation" and found.fwer_max == pytest.approx(0.025, abs=1e-7)
