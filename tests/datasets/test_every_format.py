"""One trial in every format, with its codes, labels and rows shuffled: the same z, or a refusal."""

import warnings
from collections import Counter

import numpy as np
import pytest
from scipy.stats import ttest_ind

import dtlc
from data_files import SAS_ROWS, write

GROUPS = ["Placebo", "Low", "High"]
GROUP = np.arange(SAS_ROWS) % 3
OUTCOME = np.random.default_rng(1).normal(20 + 3 * GROUP, 5).round(1)
Z = {GROUPS[k]: ttest_ind(OUTCOME[k::3], OUTCOME[::3]).statistic for k in (1, 2)}
PLAN = {"rule": "multi-arm", "effect": 3, "sd": 5, "n": 30, "t_boundaries": False}
SPELLINGS = ["{}", "{}", "{} dose", "{} arm", " {} "]


def shuffled(random, path):
    """The data and the settings. Between them, the two always say which code is which."""
    codes = random.permutation([[0, 1, 2], [1, 2, 3], [10, 20, 5]][random.integers(3)]).tolist()
    rows, case = random.permutation(SAS_ROWS), [str, str.upper, str.lower][random.integers(3)]
    names = [
        case(random.choice(SPELLINGS).format(name) if k else name) for k, name in enumerate(GROUPS)
    ]
    columns = {"id": rows + 1, "arm": np.array(codes)[GROUP[rows]], "outcome": OUTCOME[rows]}
    settings = {"arms": [random.permutation(GROUPS[1:]).tolist(), 2][random.integers(2)]}
    labels, formats, is_stated = None, None, random.random() < 0.3
    if path.suffix in (".sav", ".dta"):
        labels = {"arm": {codes[k]: names[k] for k in random.permutation(3).tolist()}}
    elif path.suffix == ".sas7bdat":
        is_stated = True
    elif random.random() < 0.5:
        columns["arm"], codes = np.array(names)[GROUP[rows]], names
    elif path.suffix == ".xpt":
        formats = {"arm": "TRTF"}
    else:
        columns["drug"] = np.array(names)[GROUP[rows]]
        settings["arms"] = random.permutation(GROUPS[1:]).tolist()
    if is_stated:
        settings["arm_codes"] = dict(zip(codes, GROUPS, strict=True))
    data = columns if path.suffix == ".frame" else write(path, columns, labels, formats)
    return data, settings


@pytest.mark.parametrize(
    "suffix", [".csv", ".tsv", ".xlsx", ".frame", ".sav", ".dta", ".xpt", ".sas7bdat"]
)
def test_each_named_arm_has_its_own_z_or_the_file_is_refused(suffix, tmp_path):
    outcomes = Counter()
    for seed in range(60):
        data, settings = shuffled(np.random.default_rng(seed), tmp_path / f"data{suffix}")
        try:
            with warnings.catch_warnings(action="ignore"):
                found = dtlc.analyse(None, data, **PLAN, **settings)
        except dtlc.DtlcError as error:
            assert "arm_codes" in str(error) and "arm_codes" not in settings, (seed, error)
            outcomes["refused"] += 1
            continue
        names = [name.split()[0].title() for name in found.groups[1:]]
        assert dict(zip(names, np.ravel(found.z), strict=True)) == pytest.approx(Z), seed
        outcomes["read"] += 1
    assert outcomes["read"] >= 15
