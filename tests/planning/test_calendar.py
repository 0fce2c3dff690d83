import heapq
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import CensoredData, logrank

import dtlc
from dtlc.engines import simulated
from dtlc.engines.problem import Problem
from dtlc.results.trials import setup_of, spec_of
from dtlc.simulation.survival import Cohort, log_rank
from support import NORMAL, ROSSINI, cli

SURVIVAL = {"hazard_ratio": 0.7, "control_median": 12, "accrual_time": 24, "follow_up": 12}


def said(result):
    return " ".join(str(result).split())


def test_a_survival_design_matches_rpact():
    design = dtlc.design(arms=1, stages=3, dropout="5%", **SURVIVAL)
    assert design.events == [112, 224, 336]
    assert design.recruited == pytest.approx([363.0, 524.1, 524.1], rel=1.5e-3)
    assert design.times == pytest.approx([16.63, 25.08, 36], abs=0.006)
    groups = design.expected_events
    assert groups["control"][-1] + groups["arms"][0][-1] == pytest.approx(336)
    assert groups["arms"][0][-1] < 168


def test_any_two_of_rate_time_and_follow_up_give_the_third():
    first = dtlc.design(schedule="3:2:1", **SURVIVAL)
    for left_out in ("accrual_time", "follow_up"):
        other = dtlc.design(schedule="3:2:1", **SURVIVAL | {left_out: None}, accrual=first.accrual)
        assert other.times + other.recruited == pytest.approx(
            first.times + first.recruited, abs=1e-3
        )


def test_rossini_2s_plan_matches_nstagebin():
    found = dtlc.evaluate(
        **ROSSINI, effects=[0] * 7, dropout=0.04, delay=4, accrual=[118, 248, 248]
    )
    assert found.times == pytest.approx([20.0, 29.1, 41.1], abs=0.05)
    # Its arms end at half the control, 943.5, and ours at 944: three more halves of a patient.
    assert found.recruited == pytest.approx([2357, 4630, 6610 + 1.5 / 0.96], abs=1)
    assert found.pipeline == pytest.approx([4 * 118, 4 * 248, 0], abs=1)


def test_dropout_alone_gives_whole_groups_and_changes_nothing_else():
    plain, design = (dtlc.design(arms=2, **NORMAL, **more) for more in ({}, {"dropout": 0.15}))
    first, second = (math.ceil(n / 0.85) for n in plain.n)
    assert (design.recruited, design.times) == ([3 * first, first + 2 * second], None)
    assert (design.n, design.power) == (plain.n, plain.power)
    assert "recruited" not in plain.to_dict()


def one_course(n, ratio, stays, rates, delay, dropout):
    """Patient by patient: each goes to the open group that is furthest behind its plan."""
    plans = [
        [size * ratio / (1 - dropout) for size in n],
        *[[size / (1 - dropout) for size in n]] * len(stays),
    ]
    stays, entries, now = [max(stays), *stays], [[] for _ in plans], 0.0
    for j in range(stays[0]):
        groups, due = [g for g, stay in enumerate(stays) if stay > j], None
        queue = [((len(entries[g]) + 0.5) / plans[g][-1], g) for g in groups]
        heapq.heapify(queue)
        while True:
            if due is None and all(len(entries[g]) >= round(plans[g][j]) for g in groups):
                due = max(entries[g][round(plans[g][j]) - 1] for g in groups) + delay
            if queue[0][0] > 1 or (due is not None and now + 1 / rates[j] > due):
                break
            _, g = heapq.heappop(queue)
            entries[g].append(now := now + 1 / rates[j])
            heapq.heappush(queue, ((len(entries[g]) + 0.5) / plans[g][-1], g))
        now = due
    return sum(map(len, entries)), now


@given(
    st.sampled_from([{"rule": "mams"}, {"stop_when": "any"}, {"futility": 0.5}]),
    st.sampled_from([1, 2]),
    st.lists(st.sampled_from([40, 150]), min_size=3, max_size=3),
    st.sampled_from([0, 3, 12]),
    st.sampled_from([0, 0.2]),
)
@settings(max_examples=15)
@pytest.mark.filterwarnings("ignore:Recruitment is over")
def test_the_formulas_match_trials_recruited_patient_by_patient(rule, ratio, rates, delay, dropout):
    n, effects = [200, 400, 600], [0.15, 0.05, 0]
    trial = {**rule, "n": n, "control_ratio": ratio, "effects": effects, "boundary": "pocock"}
    found = dtlc.evaluate(**trial, accrual=rates, delay=delay, dropout=dropout)
    tally = simulated.run(Problem.of(spec_of(found)), setup_of(found).trial, 20_000)
    courses, which = np.unique(np.hstack(tally.stays).T, axis=0, return_inverse=True)
    played = np.array([one_course(n, ratio, list(c), rates, delay, dropout) for c in courses])[
        which.ravel()
    ]
    errors = 4 * played.std(axis=0) / math.sqrt(len(played)) + [4, 4 / min(rates)]
    assert (
        np.abs(played.mean(axis=0) - [found.expected_recruited, found.expected_time]) < errors
    ).all()


@given(
    st.sampled_from(
        [
            {"arms": 1, "stages": 2},
            {"schedule": "3:1"},
            {"rule": "mams", "arms": 2},
            {"rule": "separate", "arms": 2, "stages": 2},
        ]
    ),
    st.sampled_from([1, 2]),
    st.sampled_from([0, 0.1]),
    st.sampled_from([8, 20]),
)
@settings(max_examples=10)
@pytest.mark.slow
def test_the_formulas_match_simulated_survival_trials(rule, ratio, dropout, median):
    trial = {
        **SURVIVAL,
        **rule,
        "control_ratio": ratio,
        "dropout": dropout,
        "control_median": median,
    }
    trial |= {"hazard_ratio": 0.8, "n": 150, "accrual_time": 40}
    found, played = dtlc.evaluate(**trial), dtlc.simulate(**trial, outcomes="patients", trials=1500)
    for key in ("expected_recruited", "expected_time"):
        error = 4 * math.hypot(*(getattr(one, f"{key}_error") for one in (found, played)))
        assert getattr(played, key) == pytest.approx(
            getattr(found, key), abs=error + 0.005 * getattr(found, key)
        )


def test_the_log_rank_statistic_is_scipys():
    random, now, rows = np.random.default_rng(1), np.array([9.0]), np.array([True])
    cohorts = [Cohort(1, hazard, 0.05) for hazard in (0.1, 0.2)]
    samples = []
    for cohort in cohorts:
        cohort.recruit(np.zeros(1), np.array([5.0]), 12, random)
        cohort.expected += 5 * 9
        entered = cohort.entry[0] < 9
        seen = np.minimum(cohort.lasts[0], 9 - cohort.entry[0])[entered]
        samples.append(
            CensoredData.right_censored(seen, (cohort.entry[0] + cohort.event[0] > 9)[entered])
        )
    scores = log_rank(cohorts[0].keys(rows, now, True), cohorts[1].keys(rows, now, False), 1)
    ours = scores[0] / np.sqrt(scores[1])
    assert ours[0] == pytest.approx(logrank(*samples).statistic, abs=1e-4)


@pytest.mark.parametrize(
    ("trial", "power"),
    [({"hazard_ratio": 0.5, "control_ratio": 2}, 0.86), ({"hazard_ratio": 0.06}, 0.7)],
)
def test_schoenfelds_formula_is_checked_and_mended(trial, power):
    rough = dtlc.design(arms=1, **trial, outcomes="approximate")
    assert rough.power_on_patients == pytest.approx(power, abs=0.025)
    mended = dtlc.design(arms=1, **trial)
    assert (mended.max_n > rough.max_n, mended.power >= 0.9) == (True, True)


def test_a_survival_margin_holds_alpha():
    trial = {**SURVIVAL, "hazard_ratio": 1, "null_hazard_ratio": 1.5, "effects": [-math.log(1.5)]}
    played = dtlc.simulate(arms=1, **trial, outcomes="patients", trials=20_000)
    assert played.fwer == pytest.approx(0.025, abs=0.004)


def test_tables_and_protocol_trigger_on_all_open_groups():
    report = dtlc.report(arms=2, rule="mams", stages=2, trials=500, **SURVIVAL)
    assert "timeline" in report.plots
    for text in (said(report.design), " ".join(report.html.split())):
        assert "have together reached its events" in text
        assert f"lowers that number by {report.design.n[1]}" in text
    assert "Patients and months" in report.html


def test_delay_eats_into_the_saving_in_a_comparison():
    quick, slow = (
        dtlc.compare(arms=2, **NORMAL, accrual=10, delay=delay)["mams-zero"] for delay in (0, 4)
    )
    assert quick.expected_recruited == pytest.approx(quick.expected_n)
    assert quick.expected_n["all"] + 10 < slow.expected_recruited["all"] < slow.max_n


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--effect 1 --dropout 100%", 2, "a dropout of 100%"),
        ("--effect 1 --delay 3", 2, "needs accrual"),
        ("--effect 1 --follow-up 3", 2, "is for time to event"),
        (
            "--effect 1 --accrual 50 --delay 12",
            0,
            "Recruitment is over before an interim decision can save",
        ),
        ("--hazard-ratio .7 --dropout .1", 2, "needs control_median"),
        ("--hazard-ratio .7 --control-median 9 --accrual 9", 2, "exactly two of"),
        (
            "--hazard-ratio .7 --control-median 9 --accrual 9 --accrual-time 9",
            2,
            "too few patients for the events",
        ),
    ],
)
def test_a_plan_that_cannot_happen_is_explained(flags, status, words):
    result = cli("design", "--arms", 2, *flags.split())
    assert (result.exit_code, words in result.stderr) == (status, True), result.stderr
