"""The analysis of arms that joined a running trial."""

import numpy as np
import pandas as pd
import pytest

import dtlc
from platform_study import within_periods
from support import ROOT, said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
PLAN = {"joins": [0, 1], "stages": 2, "effect": 0.4, "sd": 1, "n": 50, "futility": "none"}
FWER = PLAN | {"error_rate": "fwer"}


def summaries(periods, means=None, sizes=None):
    """`periods` lists those of each group, the control first."""
    rows = [
        (group, period, (sizes or {}).get((group, period), 50), (means or {}).get(group, 0))
        for group, own in enumerate(periods)
        for period in own
    ]
    return table(rows, "arm stage n_new mean")


def patients(opens=(0, 10), closes=(20, 30), seed=0):
    """Five a month on each open group, with a prognosis that gets better."""
    random, frames = np.random.default_rng(seed), []
    for group, (start, end) in enumerate(zip((0, *opens), (max(closes), *closes), strict=True)):
        entry = random.uniform(start, end, round(5 * (end - start)))
        frames.append(pd.DataFrame({"arm": group, "entry": entry}))
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(outcome=random.normal(frame.entry / 10))


def test_each_arm_has_its_own_controls_and_its_own_analyses():
    means = {0: 0.1, 1: 0.3, 2: 0.4}
    found = dtlc.analyse(None, summaries([(1, 2), (1, 2), (2,)], means), **FWER)
    assert found.z == [pytest.approx([1, 2**0.5]), [pytest.approx(1.5), None]]
    assert found.concurrent_controls == [100, 50] and found.kept == [2] and found.analysis == 2
    design = dtlc.evaluate(**FWER)
    assert found.upper_by_arm[0] == pytest.approx(design.upper, abs=1e-5)
    assert found.fwer == pytest.approx(0.025, abs=1e-6) and found.fwer < found.fwer_bound
    assert found.guarantees[0]["about"] == "fwer" and found.fwer_is_proved


def test_an_arm_that_has_not_opened_has_no_figures():
    found = dtlc.analyse(None, summaries([(1,), (1,)], {1: 1}), **PLAN)
    assert found.superior == [1] and found.decision == "continue" and found.z[1] == [None]
    assert "Not yet open: Arm 2" in said(found) and found.estimate[1] is None


def test_one_arms_data_never_change_anothers_result():
    whole = [(1, 2, 3), (1, 2), (2, 3)]
    first = dtlc.analyse(None, summaries(whole, {2: 0.35}), **FWER)
    other = summaries([(1, 2, 3), (1,), (2, 3)], {1: 2, 2: 0.35}, {(1, 1): 80})
    second = dtlc.analyse(None, other, **FWER)
    for name in ("z", "upper_by_arm", "interval", "repeated_p", "final_p"):
        assert getattr(first, name)[1] == getattr(second, name)[1]
    assert (first.superior, second.superior) == ([2], [1, 2])


def test_an_arm_that_opens_late_raises_the_fwer_and_says_so():
    with pytest.warns(dtlc.DtlcWarning, match="opened after 2 stages, and not 1.*above 0.025"):
        found = dtlc.analyse(None, summaries([(1, 2, 3), (1, 2), (3,)]), **FWER)
    assert found.joins == [0, 2] and found.fwer == pytest.approx(found.fwer_bound, abs=1e-6)
    assert found.guarantees[0]["level"] == found.fwer > 0.025


def test_an_unplanned_arm_is_for_the_pwer_only(tmp_path):
    data, path = summaries([(1, 2, 3), (1, 2), (2, 3), (3,)], {1: 0.2}), tmp_path / "plan.json"
    dtlc.design(**PLAN | {"n": None}).save(path)
    planned = dtlc.analyse(path, [row for row in data if row["arm"] < 3])
    added = dtlc.analyse(path, data, joins=[0, 1, 2])
    assert added.upper_by_arm[:2] == planned.upper_by_arm and added.z[:2] == planned.z
    assert added.fwer > planned.fwer and "Arm 3 was not in the plan" in said(added)
    added.save(later := tmp_path / "later.json")
    assert dtlc.analyse(later, data, joins=[0, 1, 2]).to_dict() == added.to_dict()
    dtlc.design(**FWER | {"n": None}).save(path)
    with pytest.raises(dtlc.DtlcError, match="already use all of the FWER"):
        dtlc.analyse(path, data, joins=[0, 1, 2])


def test_half_a_stage_is_a_period_of_its_own():
    plan = PLAN | {"joins": [0, 0.5]}
    sizes = dict.fromkeys(np.ndindex(3, 4), 25)
    found = dtlc.analyse(None, summaries([(1, 2, 3)] * 2 + [(2, 3)], {2: 0.2}, sizes), **plan)
    assert found.z == [[0], [pytest.approx(1)]] and found.concurrent_controls == [50, 50]
    with pytest.raises(dtlc.DtlcError, match="Set joins to when the arms did open"):
        dtlc.analyse(None, summaries([(1, 2, 3)] * 2 + [(3,)], sizes=sizes), **plan)


def test_dates_of_entry_give_what_periods_do():
    frame = patients()
    by_date = dtlc.analyse(None, frame, **PLAN, dates=[10, 20, 30])
    by_stage = dtlc.analyse(None, frame.assign(stage=frame.entry // 10 + 1), **PLAN)
    assert by_date.z == by_stage.z and by_date.joins == [0, 1]
    assert by_date.concurrent_controls[1] == ((frame.arm == 0) & (frame.entry > 10)).sum()
    with pytest.raises(dtlc.DtlcError, match="needs its concurrent controls"):
        dtlc.analyse(None, frame, **PLAN)


@pytest.mark.parametrize("opens", [7, 15])
def test_an_arm_that_opens_between_dates_has_the_controls_from_then(opens):
    frame = patients(opens=(0, opens))
    found = dtlc.analyse(None, frame, **PLAN, dates=[10, 20])
    beside = (frame.arm == 0) & frame.entry.between(frame.entry[frame.arm == 2].min(), 20)
    assert found.concurrent_controls[1] == beside.sum() and found.z[1][1] is None
    assert found.joins[1] == pytest.approx(opens / 10, abs=0.15)


LATE = {"arms": 3, "joins": [0, 0, 1], "effect": 0.5, "went_on": "1,2"}


@pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
def test_a_late_arms_controls_are_from_its_stated_opening_or_its_first_patient():
    frame = pd.read_csv(ROOT / "tests/reference/cases/late-arm.csv")
    start = pd.Timestamp("2026-01-01")
    dated = frame.assign(entry=start + pd.to_timedelta((30 * frame.entry).round(), "D"))

    def controls(data, **more):
        return dtlc.analyse(None, data, **LATE, **more).concurrent_controls[2]

    assert controls(frame, dates=[10, 20]) == 26
    assert controls(frame.assign(stage=np.ceil(frame.entry / 10))) == 26
    assert controls(frame, dates=[10, 20], opens=[0, 0, 10]) == 30
    blank = frame.assign(stage=np.ceil(frame.entry / 10), entry=frame.entry.where(frame.index > 0))
    with pytest.raises(dtlc.DtlcError, match="entry=none"):
        controls(blank)
    assert controls(blank, columns="entry=none") == 30
    assert controls(dated, dates="2026-10-28,2027-08-24", opens="0,0,2026-10-28") == 30
    for opens, message in (([0, 0, 15], "from before the date in opens"), ([10], "each arm")):
        with pytest.raises(dtlc.DtlcError, match=message):
            controls(frame, dates=[10, 20], opens=opens)


def test_survival_follows_each_arm_to_its_own_dates(tmp_path):
    frame = patients().drop(columns="outcome")
    time = np.random.default_rng(2).exponential(np.where(frame.arm == 1, 60, 5))
    plan = PLAN | {"effect": None, "sd": None, "hazard_ratio": 0.6, "n": 30}
    frame = frame.assign(time=time, event=1)[(frame.arm != 1) | (frame.entry < 10)]
    found = dtlc.analyse(None, frame, **plan, dates=[10, 20, 30])
    assert found.superior == [1] and found.z[0][1] is None and found.decision == "stop"
    pair = frame[(frame.arm != 1) & (frame.entry > 10)].replace({"arm": {2: 1}})
    alone = dtlc.analyse(
        None,
        pair.assign(period=pair.entry // 10),
        **plan | {"joins": None, "arms": 1, "rule": "mams"},
        dates=[20, 30],
        strata="period",
    )
    assert found.z[1] == pytest.approx(alone.z[0])
    found.save(page := tmp_path / "page.html")
    assert page.read_text(encoding="utf-8").count("Kaplan-Meier curves") == 2


@pytest.mark.parametrize(
    ("endpoint", "outcome"),
    [
        ({"control_rate": 0.3, "rate": 0.5}, lambda x: (x > 1.5) * 1),
        (
            {"categories": [0.2, 0.3, 0.5], "odds_ratio": 2, "levels": [2, 1, 0]},
            lambda x: x.clip(0, 2).round(),
        ),
        ({"control_count": 2, "count_ratio": 0.7}, lambda x: x.clip(0).round()),
    ],
)
def test_every_endpoint_is_compared_within_periods(endpoint, outcome):
    frame, plan = patients(), PLAN | {"effect": None, "sd": None, **endpoint}
    frame = frame.assign(outcome=outcome(frame.outcome), period=frame.entry // 10)
    found = dtlc.analyse(None, frame, **plan, dates=[10, 20, 30])
    pair = frame[(frame.arm != 1) & (frame.entry > 10)].replace({"arm": {2: 1}})
    plan |= {"joins": None, "arms": 1, "rule": "mams"}
    alone = dtlc.analyse(None, pair.assign(stage=pair.period), **plan, strata="period")
    assert found.z[1] == pytest.approx(alone.z[0])


def test_estimates_count_the_trials_periods():
    rows = table([(1, 1, 0.2, 0.2), (1, 2, 0.2, 0.14), (2, 2, 0.1, 0.2)], "arm stage estimate se")
    assert dtlc.analyse(None, rows, **PLAN).z[1] == [pytest.approx(0.5), None]


def test_an_arm_that_the_committee_dropped_has_left():
    found = dtlc.analyse(None, summaries([(1, 2), (1,), (2,)]), **PLAN)
    told = dtlc.analyse(None, summaries([(1,), (1,)]), **PLAN, went_on="none")
    assert found.kept == [2] and not found.followed and told.kept == [] and not told.followed


def test_running_totals_are_refused():
    rows = table([(0, 1, 50, 0), (1, 1, 50, 0), (0, 2, 100, 0), (1, 2, 100, 0), (2, 2, 50, 0)])
    with pytest.raises(dtlc.DtlcError, match="one period's patients alone"):
        dtlc.analyse(None, rows, **PLAN)


@pytest.mark.parametrize("controls", [(200, 100, 12), (12, 50, 300), (300, 12, 300)])
def test_a_drifting_prognosis_and_a_changing_ratio_cannot_pass_alpha(controls):
    """The drift favours the arms, which have their largest share where patients do best."""
    plan, trials = FWER | {"boundary": "pocock"}, 400_000
    sizes = np.array([controls, (50, 50, 50), (50, 50, 50)], float)
    drift = -np.log(sizes[0]) / 2
    means = drift + np.random.default_rng(5).standard_normal((trials, 3, 3)) / sizes**0.5
    cells = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 1), (2, 2)]
    rows = [(g, p + 1, sizes[g, p], means[0, g, p]) for g, p in cells]
    found = dtlc.analyse(None, table(rows, "arm stage n_new mean"), **plan)
    claimed, pooled = np.zeros((2, trials), bool)
    for k, j in np.ndindex(2, 2):
        place = np.ix_([0, k + 1], range(k, k + j + 1))
        own, n = means[(slice(None), *place)], sizes[place]
        z = within_periods(n, own)
        assert found.z[k][j] == pytest.approx(z[0])
        claimed |= z > found.upper_by_arm[k][j]
        gap = np.diff((own * n).sum(axis=2) / n.sum(axis=1))[:, 0]
        pooled |= gap / (1 / n.sum(axis=1)).sum() ** 0.5 > found.upper_by_arm[k][j]
    noise = 3 * (0.025 / trials) ** 0.5
    assert claimed.mean() < min(found.guarantees[0]["level"] + noise, found.fwer_bound + noise)
    assert claimed.mean() < 0.025 + noise < pooled.mean()


def test_a_run_of_controls_before_a_late_arms_first_patient_is_left_out():
    frame = patients()
    frame = frame[(frame.arm != 2) | (frame.entry > 11.5)]
    beside = (frame.arm == 0) & frame.entry.between(frame.entry[frame.arm == 2].min(), 20)
    assert ((frame.arm == 0) & frame.entry.between(10, 20)).sum() - beside.sum() in range(5, 13)
    assert dtlc.analyse(None, frame, **PLAN, dates=[10, 20]).concurrent_controls[1] == beside.sum()


def test_later_data_change_no_earlier_z():
    frame = patients()
    frame = frame[(frame.arm != 1) | ~frame.entry.between(6, 10)]
    first, second = (dtlc.analyse(None, frame, **PLAN, dates=d) for d in ([10], [10, 20]))
    assert first.z[0][0] == second.z[0][0]


def test_the_first_claim_ends_a_trial_that_stops_for_any():
    plan = PLAN | {"joins": [0, 0, 1], "stop_when": "any"}
    found = dtlc.analyse(None, summaries([(1,), (1,), (1,)], {1: 1}), **plan)
    assert found.decision == "stop" and "Continue" not in said(found)
    with pytest.raises(dtlc.DtlcError, match="ended with period 1"):
        dtlc.analyse(None, summaries([(1, 2), (1,), (1, 2), (2,)], {1: 1}), **plan)


def test_the_fwer_as_it_stands_has_the_sds_seen_and_any_futility_overruled():
    rows = [row | {"sd": 4 if row["arm"] else 1} for row in summaries([(1, 2), (1, 2), (2,)])]
    found = dtlc.analyse(None, rows, **FWER)
    spread = dtlc.evaluate(**PLAN | {"sd": [1, 4, 4]}, upper=found.plan["upper"], effects=[0, 0])
    assert found.fwer == pytest.approx(spread.fwer) and found.fwer > 0.0251
    found = dtlc.analyse(None, summaries([(1, 2), (1, 2), (2,)]), **FWER | {"futility": 1.3})
    ignored = dtlc.evaluate(**PLAN, upper=found.plan["upper"], effects=[0, 0])
    assert found.guarantees[0]["level"] == pytest.approx(ignored.fwer) and not found.followed


def test_patients_after_an_arms_last_analysis_are_counted():
    found = dtlc.analyse(None, summaries([(1, 2, 3), (1, 2, 3), (2, 3)]), **PLAN)
    assert found.pipeline == [0, 50, 0] and "in no test: 50 on Arm 1" in said(found)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"dates": [10, 20, 30, 40]}, "no control entered in period 4"),
        ({"dates": [20, 10]}, "must rise"),
        ({"dates": [5, 20]}, "not the period of entry"),
        ({"joins": [0, 0.5], "went_on": "none"}, "between its analyses"),
        ({"went_on": "none; 1,2"}, "cannot return"),
    ],
)
def test_periods_that_cannot_be_right_are_refused(more, message):
    frame = patients()
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.analyse(None, frame.assign(stage=frame.entry // 10 + 1), **PLAN | more)


@pytest.mark.parametrize(
    "rows",
    [
        [(1, 1, 0.1, 0.2), (1, 2, 0.1, 0.14), (2, 1, 0.5, 0.2), (2, 2, 0.5, 0.14)],
        [(1, 3, 0.1, 0.2)],
    ],
)
def test_an_estimate_belongs_to_a_period_that_ends_an_analysis_of_its_arm(rows):
    with pytest.raises(dtlc.DtlcError, match="is analysed at the end of period"):
        dtlc.analyse(None, table(rows, "arm stage estimate se"), **PLAN)


@pytest.mark.parametrize("controls", [(50, 50), (50, 100, 100)])
def test_an_arms_running_totals_are_refused_whatever_the_control_has(controls):
    rows = [(0, period, n, 0) for period, n in enumerate(controls, 1)]
    rows += [(1, 1, 50, 0.27), (1, 2, 100, 0.27), (2, 2, 50, 0.2)]
    with pytest.raises(dtlc.DtlcError, match="one period's patients alone"):
        dtlc.analyse(None, table(rows, "arm stage n mean"), **PLAN)


def test_summaries_near_their_plan_are_each_periods_own():
    rows = [(0, 1, 50, 0), (0, 2, 49, 0), (1, 1, 50, 0.1), (1, 2, 53, 0.1), (2, 2, 50, 0.2)]
    assert dtlc.analyse(None, table(rows, "arm stage n mean"), **PLAN).n == [99, 103, 50]
