"""A column that looks like clusters gets a question, and ordinary columns do not."""

import numpy as np
import pandas as pd
import pytest

import dtlc
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
CLINICS = pd.read_csv(ROOT / "tests/reference/cases/clusters.csv")
PLAN = {"arms": 1, "control_rate": 0.3, "rate": 0.45}
ALONE = CLINICS.drop(columns="clinic")


def test_it_asks_and_takes_none_for_an_answer():
    with pytest.raises(dtlc.DtlcError, match=r"clinic looks like clusters.*cluster = none"):
        dtlc.analyse(None, CLINICS, **PLAN)
    found = dtlc.analyse(None, CLINICS, **PLAN, cluster="none")
    assert found.z == [[pytest.approx(3.80, abs=0.005)]]
    assert "the patients' outcomes are independent" in found.guarantees[0]["conditions"]
    with pytest.raises(dtlc.DtlcError, match="no test for patients in clusters"):
        dtlc.analyse(None, CLINICS, **PLAN, cluster="clinic")
    assert dtlc.analyse(None, CLINICS, **PLAN, blind=True).recruited == len(CLINICS)


@pytest.mark.parametrize(
    "frame",
    [
        CLINICS.sample(frac=1, random_state=1).drop(columns="id"),
        CLINICS.rename(columns={"clinic": "site"}),
        CLINICS.assign(clinic=CLINICS.clinic.where(CLINICS.arm == 1)),
        CLINICS.assign(arm=CLINICS.arm.mask(CLINICS.index == 0, 0)),
        ALONE.assign(household=ALONE.groupby("arm").cumcount() // 2 * 2 + ALONE.arm),
        pd.concat([CLINICS] * 80).drop(columns="id").sort_values("arm"),
    ],
    ids=["shuffled", "site", "in one arm", "one stray", "pairs", "long"],
)
def test_other_shapes_of_clusters_are_seen(frame):
    with pytest.raises(dtlc.DtlcError, match="looks like clusters"):
        dtlc.analyse(None, frame, **PLAN)


def test_ordinary_columns_get_no_question():
    random, size = np.random.default_rng(1), len(ALONE)
    frame = ALONE.assign(
        site=random.integers(40, size=size),
        weight=random.normal(70, 10, size).round(3),
        label=ALONE.arm.map({0: "Usual care", 1: "Drug"}),
        dose=ALONE.arm * random.choice([10, 20], size),
        sessions=pd.Series(random.integers(9, size=size)).where(ALONE.arm == 1),
        remark=np.where(ALONE.index < 12, "moved " + (ALONE.index % 4).astype(str), ""),
    )
    assert dtlc.analyse(None, frame, **PLAN).z == dtlc.analyse(None, ALONE, **PLAN).z
