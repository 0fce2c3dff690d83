"""Selection on an early outcome, and a test of survival, from one file of patients."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dtlc
from seamless_study import PLAN, SIZES, Trials, settings_for, z_of
from support import said

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
RESPONSE = {"schedule": [3, 1], "hazard_ratio": 0.7, "error_rate": "fwer", "n": [60, 110]}
RESPONSE |= {"early_control_rate": 0.3, "early_rate": 0.5, "correlation": 0.5}
CALENDAR = {"control_median": 36, "accrual": 10, "accrual_time": 52, "early_delay": 3}


def trials(sizes, count=1):
    return Trials(PLAN, sizes, count, np.random.default_rng(8), ((0.8, 1, 1), (0.72, 1, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("testing", ["planned", "combination"])
@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_its_decisions_are_those_of_the_study(sizes, testing):
    played, plan = trials(sizes, 6), settings_for(sizes, testing)
    crosses = played.decided(dtlc.evaluate(**plan, trials=100))
    assert 0 < crosses.any(axis=0).sum() < 6
    for i, own in enumerate(crosses.T):
        data, dates = played.data(i)
        looks = int(own.argmax()) + 2 if own.any() else len(sizes)
        found, k = dtlc.analyse(None, data, **plan, dates=dates[:looks]), played.chosen[i, 0]
        assert found.followed and found.superior == [k] * int(own.any())
        assert found.z[k - 1][-1] == pytest.approx(z_of(played.scores(played.months[looks - 2]))[i])
        assert (found.repeated_p[k - 1] < 0.025) == (found.simultaneous_interval[k - 1][1] < 1)
        assert (found.repeated_p[k - 1] < 0.025) == own.any()


def test_the_boundary_is_at_the_first_cohorts_share_of_the_deaths_seen():
    data, dates = trials(SIZES["One look"]).data(0)
    found = dtlc.analyse(None, data, **settings_for(SIZES["One look"], "planned"), dates=dates)
    first, second = (sum(one["events"]) for one in found.cohorts)
    plain = dtlc.evaluate(
        rule="dtl", schedule=[3, 1], effect=1, n=[first, first + second], error_rate="fwer"
    )
    assert first + second == 220 and found.upper[1] == pytest.approx(plain.upper[1], abs=2e-3)
    assert "Survival by cohort" in said(found) and "Adjusted p" in said(found)
    assert not any("first cohort" in line for line in found.guarantees[0]["conditions"])


def responses():
    """Only the patients who entered by month 27 have a response in time for the selection."""
    data, (*_, last) = trials(SIZES["One look"]).data(0)
    frame, random = (
        pd.DataFrame(data).drop(columns=["early_time", "early_event"]),
        np.random.default_rng(1),
    )
    frame["arm"] = np.where(frame.entry <= 30, frame.index % 4, frame.index % 2 * 2)
    rates = np.where(frame.entry <= 27, 0.3 + 0.3 * (frame.arm == 2), 1.0 * (frame.arm == 3))
    return frame.assign(early=(random.random(len(frame)) < rates) * 1), [30, last]


def test_the_selection_reads_only_what_was_known_and_later_data_do_not_change_it():
    frame, dates = responses()
    known = frame[frame.entry <= 30].assign(early=frame.early.where(frame.entry <= 27))
    early = dtlc.analyse(None, known[["arm", "early"]], **RESPONSE, **CALENDAR)
    assert (early.kept, early.outcome, early.measure) == ([2], "early", "difference in rates")
    assert early.events_needed == 220 and "is of survival" in said(early)
    for count in (1, 2):
        found = dtlc.analyse(None, frame, **RESPONSE, **CALENDAR, dates=dates[:count])
        assert [row[0] for row in found.z] == [row[0] for row in early.z] and found.followed
        assert "leaves out 30 patients" in said(found)
    assert found.outcome == "final" and [one["n"] for one in found.cohorts] == [
        [75, 75],
        [110, 110],
    ]
    assert found.estimate[0] > 0 and found.interval[0] is None


def test_dropped_arms_need_no_survival_unless_they_are_followed():
    frame, dates = responses()
    plan = RESPONSE | CALENDAR | {"testing": "combination", "dates": dates}
    lost = frame.assign(
        time=frame.time.where(frame.arm % 2 == 0), event=frame.event.where(frame.arm % 2 == 0)
    )
    plan |= {"missing": "blank"}
    whole, partial = (dtlc.analyse(None, one, **plan) for one in (frame, lost))
    assert whole.intersections == partial.intersections and partial.estimate[0] is None
    heard = dtlc.analyse(None, frame, **plan, follow_dropped=True)
    assert heard.stage_z[1] == whole.stage_z[1] and heard.stage_z[0][0] is not None
    with pytest.raises(dtlc.DtlcError, match="With follow_dropped"):
        dtlc.analyse(None, lost, **plan, follow_dropped=True)


def as_adam(frame, parameters):
    def day(months):
        return datetime.date(2030, 1, 1) + datetime.timedelta(round(months * 30.4375))

    rows = [
        {"USUBJID": f"S-{i}", "TRT01P": row.arm, "PARAMCD": name, "STARTDT": day(row.entry)}
        | {"ADT": day(row.entry + months), **own}
        for i, row in enumerate(frame.itertuples())
        for name, (months, own) in parameters(row).items()
    ]
    return pd.DataFrame(rows), day


def test_adam_with_two_parameters_gives_what_one_row_for_each_patient_does():
    data, dates = trials(SIZES["One look"]).data(0)
    plan = settings_for(SIZES["One look"], "combination")
    adam, day = as_adam(
        pd.DataFrame(data),
        lambda row: {"OS": (row.time, {"CNSR": 0}), "PFS": (row.early_time, {"CNSR": 0})},
    )
    plain, days = dtlc.analyse(None, data, **plan, dates=dates), [str(day(x)) for x in dates]
    for where in (None, "PARAMCD=OS", "PARAMCD=OS|PFS"):
        found = dtlc.analyse(None, adam, **plan, dates=days, where=where)
        assert found.intersections[0]["z"] == pytest.approx(plain.intersections[0]["z"], abs=0.08)
        assert found.read["used"] == 1040 and "whose PARAMCD is PFS" in said(found)
    selection = dtlc.analyse(None, adam[adam.PARAMCD == "PFS"], **plan, dates=days[:1])
    assert selection.z == [row[:1] for row in found.z]
    with pytest.raises(dtlc.DtlcError, match="early_where = PARAMCD=PFS"):
        dtlc.analyse(None, adam.replace({"PARAMCD": {"OS": "TTD"}}), **plan, dates=days)


def test_a_response_in_adam_counts_from_its_own_date():
    frame, dates = responses()
    adam, day = as_adam(
        frame,
        lambda row: {
            "OS": (row.time, {"CNSR": 0}),
            "BOR": (3, {"AVALC": "PR" if row.early else "SD"}),
            "DOR": (1, {"CNSR": 1}),
        },
    )
    picks = {"where": "PARAMCD=OS", "early_where": "PARAMCD=BOR", "early_event_values": "CR,PR"}
    found = dtlc.analyse(None, adam, **RESPONSE, **picks, dates=[str(day(x)) for x in dates])
    plain = dtlc.analyse(None, frame, **RESPONSE, **CALENDAR, dates=dates)
    assert found.z[1] == pytest.approx(plain.z[1], abs=0.05)


def test_keeping_a_second_dose_voids_the_planned_test_and_not_the_combination():
    frame, dates = responses()
    frame["arm"] = np.where(frame.entry <= 30, frame.arm, frame.index % 3)
    found = [
        dtlc.analyse(None, frame, **RESPONSE, **CALENDAR, dates=dates, testing=testing)
        for testing in ("planned", "combination")
    ]
    assert [one.guarantees[0]["basis"] for one in found] == ["none", "approximate"]
    assert len(found[0].cohorts) == 4 and not found[0].followed


def test_a_response_in_words_is_taken_from_avalc_beside_its_code():
    frame, dates = responses()
    adam, day = as_adam(
        frame,
        lambda row: {
            "OS": (row.time, {"CNSR": 0}),
            "BOR": (3, {"AVALC": "PR" if row.early else "SD", "AVAL": 3 - row.early}),
        },
    )
    given = RESPONSE | {"dates": [str(day(dates[0]))]}
    found = dtlc.analyse(None, adam, **given, early_event_values="CR,PR")
    assert found.kept == [2]
    with pytest.raises(dtlc.DtlcError, match="none of early_event_values is in AVALC"):
        dtlc.analyse(None, adam, **given, early_event_values="CR")


def test_a_response_with_no_date_counts_after_early_delay():
    frame, dates = responses()
    given = RESPONSE | CALENDAR | {"dates": dates[:1]}
    dated = frame.assign(early_date=(frame.entry + 3).where(frame.entry <= 27))
    assert dtlc.analyse(None, dated, **given).z == dtlc.analyse(None, frame, **given).z
    with pytest.raises(dtlc.DtlcError, match="dated before entry"):
        dtlc.analyse(None, frame.assign(early_date=frame.entry - 1), **given)


def test_progression_in_another_unit_than_survival_is_refused():
    data, dates = trials(SIZES["One look"]).data(0)
    frame, plan = pd.DataFrame(data), settings_for(SIZES["One look"], "planned")
    with pytest.raises(dtlc.DtlcError, match=r"longer than survival.*early_time_days"):
        dtlc.analyse(None, frame.assign(early_time=frame.early_time * 30), **plan, dates=dates[:1])


def test_a_finished_trial_is_not_taken_for_its_selection_in_silence():
    with pytest.raises(dtlc.DtlcError, match="Give the date of the selection"):
        dtlc.analyse(None, responses()[0], **RESPONSE)


@pytest.mark.slow
def test_looks_that_are_nearly_all_first_cohort_do_not_overspend():
    frame, _ = responses()
    plan = RESPONSE | CALENDAR | {"schedule": [3, 1, 1, 1, 1, 1], "boundary": "pocock"}
    plan |= {"n": [60, 300, 350, 400, 450, 500], "accrual": 30}
    found = dtlc.analyse(None, frame[frame.entry <= 30], **plan, dates=[30, 34, 40, 55, 90])
    assert found.upper[-1] > found.upper_planned[-1] + 0.05
    deaths = [
        sum(np.where(frame.entry + frame.time <= d, frame.event, 0)[first(frame)])
        for d in (34, 40, 55, 90)
    ]
    alone = dtlc.simulate(
        rule="mams",
        arms=3,
        n=deaths,
        upper=[min(u, 9) for u in found.upper[1:]],
        futility="none",
        effects=[0, 0, 0],
    )
    assert alone.fwer < 0.0256


def first(frame):
    return (frame.entry <= 30) & (frame.arm % 2 == 0)
