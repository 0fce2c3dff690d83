"""The combination test on a real trial's data."""

import json

import numpy as np
import pytest
from scipy.special import ndtr, ndtri, owens_t

import dtlc
from adaptive_study import TRUTHS, challenge
from dtlc.guarantees.conditions import Condition
from support import ROOT, DroppedArmToo, said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/combination.json").read_text())
MEANS = "arm stage n_new mean"
PLAN = {
    "schedule": [3, 1],
    "stop_when": "any",
    "effect": 0.5,
    "sd": 1,
    "testing": "combination",
    "n": 50,
}
ROWS = REFERENCE["cases"][0]["rows"]
FIRST = [row for row in ROWS if row[1] == 1]


def analysed(rows, columns=MEANS, **settings):
    return dtlc.analyse(None, table(rows, columns), **PLAN | settings)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=["dunnett", "simes", "bonferroni"])
def test_the_figures_are_those_of_the_reference(case):
    found = analysed(case["rows"], **case["plan"], went_on=case["went_on"]).to_dict()
    close = {"abs": REFERENCE["tolerance"]}
    assert found["upper"] == pytest.approx(case["upper"], **close)
    assert found["superior"] == case["superior"]
    for ours, theirs in zip(found["intersections"], case["intersections"], strict=True):
        assert (ours["arms"], ours["rejected"]) == (theirs["arms"], theirs["rejected"])
        assert ours["p"] + ours["z"] == pytest.approx(theirs["p"] + theirs["z"], **close)
    for key in ("repeated_p", "simultaneous_interval"):
        for arm, expected in case.get(key, {}).items():
            assert found[key][int(arm) - 1] == pytest.approx(expected, **close)


def test_the_page_and_the_paragraph_say_it_plainly():
    found = analysed(ROWS, went_on="1,2")
    assert found.stage_z[0] == pytest.approx([1.93, 2.2762], abs=1e-4)
    assert [row[1] for row in found.adjusted_z] == pytest.approx([2.507165, 2.146903, None])
    for words in (
        "Arm 1 0.423 0.0694 to 0.770 simultaneous 0.0062 superior",
        "adjusted for the other arms, is 2.507 for Arm 1 and 2.147 for Arm 2, against an efficacy "
        "boundary of 1.977",
        "one-sided adjusted p = 0.0164",
        "whatever sizes and allocation are chosen",
        "Arm 2 is superior, yet its simultaneous interval covers 0",
    ):
        assert words in said(found)
    assert [one["basis"] for one in found.guarantees] == ["proved", "proved"]


@pytest.mark.parametrize("boundary", ["obf", "pocock", "spend-obf", "spend-hsd:1"])
@pytest.mark.parametrize("name", ["dunnett", "simes"])
def test_the_adjusted_p_is_the_alpha_at_which_the_arm_becomes_superior(boundary, name):
    plan = {"boundary": boundary, "intersection_test": name, "went_on": "1,2"}
    p = analysed(ROWS, **plan).repeated_p[1]
    assert [2 in analysed(ROWS, **plan, alpha=p * f).superior for f in (0.999, 1.001)] == [0, 1]


def test_an_interval_ends_where_a_margin_would_just_be_ruled_out():
    rows = [row for row in ROWS if row[0] in ("control", 1)]
    one = {"schedule": [1, 1], "sd": [1, 1.4], "weights": [1, 2], "effect": 2}
    low = analysed(rows, **one).interval[0][0]
    assert analysed(rows, **one, null_effect=low).repeated_p[0] == pytest.approx(0.025, abs=1e-7)


def test_lower_may_be_better_and_a_two_sided_test_finds_harm():
    mirrored = [(*row[:3], -row[3]) for row in ROWS]
    usual, lower = (
        analysed(ROWS, went_on="1,2"),
        analysed(mirrored, went_on="1,2", effect=-0.5, sd=1),
    )
    assert lower.repeated_p == pytest.approx(usual.repeated_p) and lower.superior == [1, 2]
    assert lower.simultaneous_interval[0] == pytest.approx([-0.769645, -0.069385], abs=1e-6)
    harm = analysed(mirrored, went_on="1,2", sided=2)
    assert (harm.superior, harm.harmful) == ([], [1, 2])
    assert harm.repeated_p[0] == pytest.approx(2 * usual.repeated_p[0])
    assert "its combined z of -2.507 at analysis 2 is below -1.977" in said(harm)


def test_one_arms_conditional_power_is_exact_and_its_size_restores_it():
    found = analysed(FIRST)
    needed = 1.977430959 * 2**0.5 - 1.498155358
    assert found.conditional_power[0]["target"] == pytest.approx(ndtr(2.5 - needed), abs=1e-7)
    assert found.conditional_power[0]["null"] == pytest.approx(ndtr(-needed), abs=1e-7)
    assert found.n_for_power == np.ceil(2 * ((needed + ndtri(0.9)) / 0.5) ** 2)
    assert analysed(FIRST, n_to_come=found.n_for_power).conditional_power[0]["target"] >= 0.9


def test_two_arms_conditional_power_is_that_of_the_trials_that_could_follow():
    found = analysed(FIRST, went_on="1,2", trials=50_000)
    z = np.random.default_rng(1).standard_normal((100_000, 3)) @ [[1, 1], [1, 0], [0, 1]] / 2**0.5
    z += 2.5
    both = ndtri(ndtr(z.max(axis=1)) - 2 * owens_t(z.max(axis=1), 3**-0.5))
    crosses = (np.array([both + 1.498155, z[:, 0] + 1.658294, z[:, 1] + 1.476257]) > 2.7965).T
    expected = [crosses[:, [0, k]].all(axis=1).mean() for k in (1, 2)]
    ours = [one["target"] for one in found.conditional_power[:2]]
    assert ours == pytest.approx(expected, abs=0.007) and found.conditional_power_error < 0.003


def test_a_set_stays_rejected_and_a_users_rule_stops_on_the_arms_found_superior():
    rows = [(0, 1, 50, 0), (1, 1, 50, 0.9), (2, 1, 50, 0.1), (3, 1, 50, 0)]
    plan = {"rule": DroppedArmToo, "stop_when": None, "trials": 1000}
    interim = analysed(rows, **plan)
    assert (interim.decision, interim.superior) == ("continue", [1])
    assert interim.conditional_power[0]["null"] == 1 and interim.n_for_power == 0
    final = analysed([*rows, (0, 2, 50, 0), (1, 2, 50, -0.6)], **plan)
    assert final.superior == [1] and final.repeated_p == pytest.approx(interim.repeated_p)
    assert "Arm 1 was found superior at analysis 1, and went on" in said(final)


def test_the_correlations_are_those_of_each_stages_own_sizes_and_sds():
    rows = [(0, 1, 50, 0, 1), (1, 1, 50, 0.1, 1), (2, 1, 50, 0.1, 1)]
    rows += [(0, 2, 400, 0, 0.5), (1, 2, 60, 0.5, 2), (2, 2, 200, 0.05, 0.4)]
    found = analysed(rows, f"{MEANS} sd", schedule=[2, 2], went_on="1,2", t_boundaries=False)
    control, arms = 0.25 / 400, np.array([4 / 60, 0.16 / 200])
    rho, top = np.sqrt(control / (control + arms)).prod(), 0.5 / (control + arms[0]) ** 0.5
    p = ndtr(-top) + 2 * owens_t(top, ((1 - rho) / (1 + rho)) ** 0.5)
    assert found.intersections[0]["p"][1] == pytest.approx(p, abs=1e-10)
    assert found.guarantees[0]["basis"] == "approximate"


def patients(draw, sizes=((40, 45, 38), (70, 25, 30))):
    random = np.random.default_rng(6)
    return [
        {"arm": g, "stage": j, "outcome": draw(random, g), "site": i % 2}
        for j, row in enumerate(sizes, 1)
        for g, n in enumerate(row)
        for i in range(n)
    ]


ENDPOINTS = {
    "normal": (
        {"effect": 0.5, "sd": 1, "null_effect": -0.1, "t_boundaries": True},
        lambda r, g: r.normal(g / 5),
    ),
    "binary": (
        {"control_rate": 0.4, "rate": 0.5, "null_rate": 0.3},
        lambda r, g: r.binomial(1, 0.4),
    ),
    "ordinal": ({"odds_ratio": 2, "categories": [0.3, 0.4, 0.3]}, lambda r, g: r.integers(1, 4)),
    "count": ({"count_ratio": 0.7, "control_count": 2}, lambda r, g: r.poisson(2 - g / 5)),
}


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("kind", ENDPOINTS)
def test_a_stages_z_is_that_of_its_own_patients_analysed_alone(kind, strata):
    (endpoint, draw), plan = ENDPOINTS[kind], {"n": 40, "strata": strata, "rule": "dtl"}
    rows = patients(draw)
    found = dtlc.analyse(None, rows, **endpoint, **plan, schedule=[2, 2], testing="combination")
    for j in (1, 2):
        own = [row | {"stage": 1} for row in rows if row["stage"] == j]
        alone = dtlc.analyse(None, own, **endpoint, **plan, schedule=[2])
        assert [row[j - 1] for row in found.stage_z] == pytest.approx([z for (z,) in alone.z])
    for k, (low, high) in enumerate(found.simultaneous_interval):
        assert low < found.interval[k][0] < found.estimate[k] < found.interval[k][1] < high


def test_totals_so_far_give_what_each_stages_summaries_do():
    own = [(0, 1, 50, 20), (1, 1, 50, 28), (0, 2, 30, 11), (1, 2, 80, 47)]
    totals = [*own[:2], (0, 2, 80, 31), (1, 2, 130, 75)]
    plan = {"schedule": [1, 1], "effect": None, "sd": None, "control_rate": 0.4, "rate": 0.6}
    a, b = (
        analysed(rows, "arm stage n events", **plan, cumulative=rows is totals)
        for rows in (own, totals)
    )
    assert a.intersections == b.intersections and a.superior == [1]


def test_estimates_must_say_what_they_are_of_and_give_the_same_either_way():
    means = [(g, j, 50, x) for g, j, _, x in ROWS]
    by_groups = analysed(means, went_on="1,2")
    own = [(1, 1, 0.39), (2, 1, 0.35), (3, 1, -0.07), (1, 2, 0.45), (2, 2, 0.31)]
    so_far = [*((*row, 0.2) for row in own[:3]), (1, 2, 0.42, 0.02**0.5), (2, 2, 0.33, 0.02**0.5)]
    columns = "arm stage estimate se"
    with pytest.raises(dtlc.DtlcError, match="Set cumulative = false if"):
        analysed(so_far, columns, went_on="1,2")
    assert analysed(so_far[:3], columns).decision == "continue"
    for rows, cumulative in (([(*row, 0.2) for row in own], False), (so_far, True)):
        found = analysed(rows, columns, went_on="1,2", cumulative=cumulative)
        assert found.repeated_p == pytest.approx(by_groups.repeated_p)
        assert found.estimate == pytest.approx(by_groups.estimate)
        assert (Condition.RATIO in found.guarantees[0]["conditions"]) == cumulative
    with pytest.raises(dtlc.DtlcError, match=r"no smaller .* or set cumulative = false"):
        analysed([(*row, 0.2) for row in own], columns, went_on="1,2", cumulative=True)


def test_survival_takes_the_gain_in_the_log_rank_score_and_states_its_conditions():
    random, arm = np.random.default_rng(3), np.arange(400) % 2
    entry, time = np.linspace(0, 20, 400), random.exponential(12 + 5 * arm)
    rows = table(zip(arm, entry, time, [1] * 400, strict=True), "arm entry time event")
    plan = {"arms": 1, "stages": 2, "hazard_ratio": 0.7, "n": 50, "stop_at": "none"}
    found = dtlc.analyse(None, rows, **plan, testing="combination", dates=[14, 30])
    scores = []
    for date in (14, 30):
        seen = np.minimum(time, date - entry)
        dead = np.flatnonzero(time <= date - entry)
        shares = np.array([arm[seen >= time[i]].mean() for i in dead])
        scores.append([(shares - arm[dead]).sum(), shares @ (1 - shares)])
    score, variance = np.diff(scores, axis=0, prepend=0).T
    assert found.stage_z[0] == pytest.approx(score / variance**0.5)
    assert {Condition.FORESIGHT, Condition.RATIO} <= set(found.guarantees[0]["conditions"])
    assert found.simultaneous_interval[0] == pytest.approx(found.plain_interval[0], rel=0.03)


def test_with_an_early_outcome_a_dropped_arm_is_counted_and_heard_only_if_followed():
    rows = patients(lambda r, g: r.normal(0.3 * g), ((40, 40, 40), (40, 40, 3)))
    rows = [row | {"early": row["outcome"] + 2 * (row["arm"] == 1)} for row in rows]
    plan = {"schedule": [2, 1], "effect": 0.5, "early_effect": 1, "correlation": 0.5, "n": 40}
    plan |= {"testing": "combination"}
    interim = dtlc.analyse(None, [row for row in rows if row["stage"] == 1], **plan)
    assert (interim.kept, interim.intersections[0]["p"]) == ([1], [None])
    silent, heard = (dtlc.analyse(None, rows, **plan, follow_dropped=f) for f in (False, True))
    (first, _), (other, _) = heard.stage_z
    assert silent.stage_z == [heard.stage_z[0], [None, None]] and other > first
    assert ndtr(-first) < silent.intersections[0]["p"][0] < 2 * ndtr(-first)
    assert heard.intersections[0]["p"][0] < 2 * ndtr(-other)
    blank = [row | ({"outcome": None} if row["arm"] == 2 else {}) for row in rows]
    assert dtlc.analyse(None, blank, **plan).repeated_p == silent.repeated_p
    with pytest.raises(dtlc.DtlcError, match="With follow_dropped, every arm needs"):
        dtlc.analyse(None, blank, **plan, follow_dropped=True)


def test_a_tiny_stage_voids_an_approximate_test():
    rows = [(g, j, n, 0.2 * g, 1) for g in (0, 1) for j, n in ((1, 50), (2, 4))]
    one = {"schedule": [1, 1], "columns": f"{MEANS} sd"}
    as_z = analysed(rows, **one, t_boundaries=False)
    assert "set t_boundaries = true" in as_z.guarantees[0]["reasons"][0]
    assert analysed(rows, **one).guarantees[0]["basis"] == "approximate"
    with pytest.raises(dtlc.DtlcError, match="one outcome in stage 2, and an sd needs two"):
        analysed([*rows[:3], (1, 2, 1, 0, 1)], **one)


def test_twelve_arms_have_every_set_in_json_and_the_weakest_on_the_page():
    rows = [(g, 1, 40 + g, g / 25) for g in range(13)] + [(g, 2, 60, g / 20) for g in (0, 11, 12)]
    found = analysed(rows, schedule=[12, 2])
    assert len(found.intersections) == 4095 and found.superior == [11, 12]
    assert "The weakest set that holds each arm" in said(found)


def test_a_saved_design_keeps_its_test(tmp_path):
    plan = PLAN | {"n": None, "weights": [1, 3], "trials": 5_000}
    (saved := tmp_path / "design.json").write_text(json.dumps(dtlc.design(**plan).to_dict()))
    data = table(ROWS, MEANS)
    assert dtlc.analyse(saved, data, went_on="1,2", seed=5).weights == [0.25, 0.75]
    for change in ({"weights": [1, 1]}, {"intersection_test": "simes"}, {"boundary": "pocock"}):
        with pytest.raises(dtlc.DtlcError, match="fixed by its saved design"):
            dtlc.analyse(saved, data, went_on="1,2", **change)
    figures = json.loads(saved.read_text())
    twice = [2 * n for n in figures["n"]]
    saved.write_text(json.dumps(figures | {"n": twice, "n_control": twice, "n_arms": [twice] * 3}))
    assert "saved sizes do not fit" in said(dtlc.analyse(saved, data, went_on="1,2"))
    saved.write_text(json.dumps(figures | {"weights": [0.5, 0.5]}))
    with pytest.raises(dtlc.DtlcError, match="saved weights do not fit"):
        dtlc.analyse(saved, data, went_on="1,2")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*TRUTHS][:2])
def test_an_opponent_who_adapts_everything_gains_nothing(name):
    for found in challenge(TRUTHS[name], "combination", 700):
        assert 0.005 < found.value < 0.025 + 2.5 * found.error < 0.032


@pytest.mark.slow
def test_the_same_opponent_beats_the_conditional_error_test():
    for found in challenge(TRUTHS["Two arms work"], "closed", 600):
        assert found.value > 0.025 + 2 * found.error


def test_a_small_arm_with_a_rare_outcome_voids_it():
    rows = [(0, 1, 200, 10), (1, 1, 200, 12), (0, 2, 200, 2), (1, 2, 20, 2)]
    plan = {
        "schedule": [1, 1],
        "effect": None,
        "sd": None,
        "control_rate": 0.05,
        "rate": 0.1,
        "went_on": "1",
    }
    held = analysed(rows, "arm stage n_new events", **plan, n=200).guarantees[0]
    assert held["basis"] == "none" and "expects only 0.4" in held["reasons"][0]


@pytest.mark.parametrize("name", ["dunnett", "simes", "bonferroni"])
def test_a_very_poor_stage_counts_in_full(name):
    rows = [(0, 1, 50, 0), (1, 1, 50, -4), (0, 2, 50, 0), (1, 2, 50, 3)]
    found = analysed(rows, schedule=[1, 1], intersection_test=name)
    assert found.adjusted_z[0][1] == pytest.approx(-5 / 2**0.5)
    assert found.simultaneous_interval[0] == pytest.approx([-0.5 - 0.27965, -0.5 + 0.27965], 1e-4)
