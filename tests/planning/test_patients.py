import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import binom, mannwhitneyu, norm

import dtlc
from dtlc.runtime.binary import score
from dtlc.simulation.ranks import rank_score
from support import COUNTS, POPTARTS, ROSSINI, DroppedArmToo, cli, largest_gap, python, textbook

PATIENTS = {"outcomes": "patients"}
ORDINAL = {"arms": 1, "categories": [0.8, 0.1, 0.05, 0.05], "odds_ratio": 2}


def said(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("case", COUNTS["evaluate"])
def test_evaluations_match_a_listing_of_every_table(case):
    found = dtlc.evaluate(**case["given"])
    assert (found.method, found.outcomes) == ("cuts", "patients")
    assert largest_gap(found, case["result"]) < found.error <= 1e-7
    assert found.expected_n == pytest.approx(case["result"]["expected_n"], abs=1e-5)


@pytest.mark.parametrize("case", COUNTS["design"])
def test_designs_match_a_listing_of_every_table(case):
    found = dtlc.design(**case["given"])
    for key, value in case["result"].items():
        assert getattr(found, key) == pytest.approx(value, abs=1e-7), key


@pytest.mark.parametrize(
    ("control", "rate", "ratio", "power"),
    [(0.5, 0.6, 1, 0.8), (0.45, 0.55, 2, 0.9), (0.3, 0.7, 1, 0.6), (0.02, 0.15, 1 / 3, 0.9)],
)
@pytest.mark.filterwarnings("ignore:The boundaries have a PWER")
def test_no_smaller_size_on_the_sawtooth_has_the_power(control, rate, ratio, power):
    def exact(n):
        n0 = math.ceil(n * ratio - 1e-9)
        x, c = np.ogrid[: n + 1, : n0 + 1]
        pooled = (x + c) / (n + n0)
        crosses = x / n - c / n0 > norm.ppf(0.975) * np.sqrt(
            pooled * (1 - pooled) * (1 / n + 1 / n0)
        )
        return (binom.pmf(x, n, rate) * binom.pmf(c, n0, control))[crosses].sum()

    trial = {"control_rate": control, "rate": rate, "control_ratio": ratio, "power": power}
    (n,) = dtlc.design(arms=1, **trial, nominal_alpha=0.025).n
    assert exact(n) >= power > max(map(exact, range(n // 2, n)))


@st.composite
def small_trials(draw):
    rule = draw(
        st.sampled_from(["superiority-dtl"] * 3 + ["dtl", "mams", "separate", DroppedArmToo])
    )
    schedule = sorted(draw(st.lists(st.integers(1, 4), min_size=1, max_size=4)), reverse=True)
    arms, analyses = schedule[0], len(schedule)
    trial = (
        {"arms": arms, "stages": analyses}
        if rule in ("mams", "separate")
        else {"schedule": schedule}
    )
    if choices := {"superiority-dtl": ["all", "any"], "mams": ["any", "each"]}.get(rule):
        trial["stop_when"] = draw(st.sampled_from(choices))
    if analyses > 1:
        trial["futility"] = draw(st.sampled_from([0, -1, "none"]))
    rates = st.sampled_from([0.002, 0.1, 0.5, 0.7, 0.998])
    control = draw(rates)
    return trial | {
        "rule": rule,
        "n": draw(st.sampled_from([1, 2, 7, 25])),
        "control_ratio": draw(st.sampled_from([0.5, 1, 3])),
        "upper": [draw(st.sampled_from([1, 2]))] * (1 if rule == "dtl" else analyses),
        "control_rate": control,
        "null_rate": draw(st.sampled_from([control, control, 0.6])),
        "rate": draw(st.sampled_from([0.001, 0.999])),
        "rates": draw(st.lists(rates, min_size=arms, max_size=arms)),
        **PATIENTS,
    }


@pytest.mark.slow
@given(small_trials())
@settings(max_examples=80)
def test_exact_results_on_counts_lie_within_simulation_error(trial):
    exact, played = dtlc.evaluate(**trial), dtlc.simulate(**trial, trials=40_000)
    assert (exact.method, exact.error <= 1e-7) == ("cuts", True)
    for key in ("stop", "recommend", "reject", "fwer", "any_found", "all_found"):
        p, seen = (np.array(getattr(one, key) or 0) for one in (exact, played))
        assert (np.abs(p - seen) <= 4.5 * np.sqrt(np.abs(p * (1 - p)) / 40_000) + 1e-4).all(), key
    assert abs(exact.expected_n - played.expected_n) <= 4.5 * played.expected_n_error + 0.02


def test_rossini_2_on_its_patients_matches_twelve_million_simulated_trials():
    trial = {**ROSSINI, **PATIENTS, "control_rate": 0.15, "rate": 0.1, "tolerance": 1e-4}
    assert sum(dtlc.evaluate(**trial).recommend[0]) == pytest.approx(0.8230, abs=4e-4)
    assert dtlc.evaluate(**trial, rates=[0.15] * 7).fwer == pytest.approx(0.0234, abs=2e-4)


@pytest.mark.parametrize(
    ("trial", "true"),
    [
        ({"arms": 3, "control_rate": 0.12, "rate": 0.07, "uninteresting_rate": 0.11}, 0.819),
        ({"arms": 1, "control_rate": 0.8, "rate": 0.95}, 0.693),
        ({"arms": 1, "control_rate": 0.1, "rate": 0.2, "power": 0.85, "control_ratio": 0.5}, 0.934),
        (ORDINAL, 0.82),
    ],
)
@pytest.mark.parametrize("command", [dtlc.design, dtlc.evaluate])
def test_an_approximate_design_gives_its_true_power_in_one_line(command, trial, true):
    found = command(**trial, outcomes="approximate")
    close = 5e-4 + 3 * found.power_on_patients_error
    assert found.power_on_patients == pytest.approx(true, abs=close)
    assert f"on the patients' outcomes {found.power_on_patients:.4f}" in said(found)


def test_boundaries_are_shown_as_the_events_that_just_reach_them():
    design = dtlc.design(POPTARTS, futility=0, **PATIENTS)
    events = design.boundary_events
    for n, c, x, u in zip(
        design.n, events["control"], events["upper"][0], design.upper, strict=True
    ):
        assert -score(x, n, c, n, 0) > u >= -score(x + 1, n, c, n, 0)
    assert events["lower"][0][0] == events["control"][0] == round(0.12 * design.n[0])
    assert f"An arm crosses with {events['upper'][0][0]} or fewer" in said(design)


def test_unequal_binary_arms_are_simulated_and_say_so():
    trial = {"arms": 2, "arm_ratio": [1, 2], "control_rate": 0.3, "rate": 0.6, "trials": 20_000}
    design = dtlc.design(**trial)
    assert (design.method, design.n_is_certain, design.power >= 0.9) == ("simulation", False, True)


@pytest.mark.parametrize("margin", [-0.3, -0.05, 0.2])
def test_farrington_and_mannings_variance_is_at_the_likeliest_rates(margin):
    for x, c in [(0, 0), (3, 17), (12, 0), (12, 20), (7, 9)]:
        best = minimize_scalar(
            lambda p, x=x, c=c: -binom.logpmf(x, 12, p) - binom.logpmf(c, 20, p - margin),
            bounds=(max(0, margin), min(1, 1 + margin)),
            options={"xatol": 1e-11},
        ).x
        variance = best * (1 - best) / 12 + (best - margin) * (1 - best + margin) / 20
        assert score(x, 12, c, 20, margin) == pytest.approx(
            (x / 12 - c / 20 - margin) / variance**0.5, abs=1e-5
        )


def test_the_rank_score_is_wilcoxons_with_ties():
    arm, control = np.array([9.0, 4, 0, 2]), np.array([5.0, 6, 0, 7])
    top, variance = rank_score(arm, control, 0)
    samples = (np.repeat([4, 3, 2, 1], counts.astype(int)) for counts in (arm, control))
    test = mannwhitneyu(*samples, alternative="greater", use_continuity=False, method="asymptotic")
    assert norm.sf(top / variance**0.5) == pytest.approx(test.pvalue)


def test_an_ordinal_trial_is_sized_by_simulation():
    design = dtlc.design(**ORDINAL, **PATIENTS)
    assert (design.n[0], design.method) == (pytest.approx(340, abs=5), "simulation")
    assert 0.3 < design.n_standard_error < 2
    mirrored = dtlc.design(arms=1, categories=[0.05, 0.05, 0.1, 0.8], odds_ratio=0.5, **PATIENTS)
    assert mirrored.n == design.n


@pytest.mark.parametrize("null", [0.5, 1.5])
def test_an_ordinal_margin_holds_alpha(null):
    trial = {"arms": 1, "categories": [0.3, 0.4, 0.3], "odds_ratio": 3, "null_odds_ratio": null}
    found = dtlc.simulate(**trial, n=150, effects=[math.log(null)], trials=200_000, **PATIENTS)
    assert found.fwer == pytest.approx(0.025, abs=0.0015)


def test_t_taken_as_z_needs_a_lower_nominal_level_in_a_small_trial():
    trial = {"arms": 2, "effect": 1.3, "boundary": "pocock"}
    assert dtlc.design(**trial).nominal_alpha == 0.025
    as_z = dtlc.design(**trial, t_boundaries=False)
    assert as_z.nominal_alpha < 0.02 and as_z.pwer == pytest.approx(0.025, abs=0.00125)


def test_a_hazard_ratio_margin_matches_rpact():
    design = textbook.design(arms=1, hazard_ratio=0.3, null_hazard_ratio=0.7, control_ratio="1/3")
    assert (design.max_n, "super-superiority" in said(design)) == (78, True)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_normal_margin_moves_the_origin_and_the_words(sign):
    trial = {"arms": 2, "effect": sign * 0.1, "null_effect": sign * -0.3}
    assert dtlc.design(**trial | {"arms": 1}).max_n == 264
    found = dtlc.evaluate(**trial, effects=[0, sign * -0.3])
    assert largest_gap(found, dtlc.evaluate(arms=2, effect=0.4, effects=[0.3, 0])) < 1e-9
    assert found.effects == pytest.approx([0, -0.3])
    assert "found non-inferior" in said(found)
    assert " superior" not in said(found)


def test_simulate_keeps_the_approximate_sizes_unless_the_trial_is_designed_on_patients(tmp_path):
    assert dtlc.simulate(POPTARTS, trials=100, **PATIENTS).n[0] == 206
    (path := tmp_path / "trial.toml").write_text(
        POPTARTS.read_text().replace('"approximate"', '"patients"')
    )
    played = dtlc.simulate(path, trials=100)
    played.save(tmp_path / "saved.json")
    assert (played.n[0], dtlc.simulate(tmp_path / "saved.json").reject) == (261, played.reject)


def test_a_generated_program_takes_rates(tmp_path):
    trial = {"schedule": "3:1", "control_rate": 0.8, "rate": 0.82, "null_rate": 0.65, "futility": 0}
    (program := dtlc.generate(**trial)).save(tmp_path / "rates.py")
    design = dtlc.design(**trial)
    assert json.loads(python(tmp_path / "rates.py").stdout)["n"] == design.n
    layout, rest = (design.n, design.n, design.upper, 0.8), {"null_rate": 0.65, "lower": [0]}
    assert program.module.power(*layout, 0.82, **rest) == pytest.approx(design.power, abs=1e-7)
    assert program.module.evaluate(*layout, [0.65] * 3, **rest).fwer == pytest.approx(
        design.fwer_global_null, abs=1e-7
    )


def test_a_report_and_a_comparison_are_on_the_patients():
    report = dtlc.report(arms=2, control_rate=0.3, rate=0.6, trials=5000, **PATIENTS)
    assert "error_by_control_rate" in report.plots
    assert {design.outcomes for design in report.comparison.values()} == {"patients"}
    assert "On patients" in dtlc.compare(POPTARTS).render("csv")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "design --control-rate .8 --rate .8 --null-rate .7 --outcomes approximate",
            "leave outcomes out",
        ),
        ("design --effect 1 --null-effect 1", "the same as null_effect"),
        ("design --null-effect 1", "needs effect"),
        ("design --effect 1 --null-rate .3", "one endpoint"),
        ("design --hazard-ratio .5 --t-boundaries true", "one endpoint"),
        ("design --effect 1 --nominal-alpha .03", "above alpha"),
        ("generate --control-rate .3 --rate .3 --null-rate .5 --language r", "needs Python"),
    ],
)
def test_what_cannot_be_done_is_refused(flags, message):
    result = cli(*flags.split(), "--arms", 2)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
