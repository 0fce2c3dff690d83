import math
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dtlc
from dtlc.trial.gathering import SETTINGS
from support import cli

CASES = [
    ("", "number of arms is not given"),
    ("--arms 3", "No target effect"),
    ("--arms 3 --effect 0", "no effect at all"),
    ("--arms 3 --effect 0.2 --uninteresting 0.3", "no better than uninteresting"),
    ("--arms 3 --control-rate 0.2 --rate 0.1 --uninteresting-rate 0.05", "no better than"),
    ("--arms 3 --effect 1 --power 0.02", "not above alpha"),
    ("--schedule 2:3:1 --effect 1", "must fall"),
    ("--arms 4 --schedule 3:1 --effect 1", "make them agree"),
    ("--arms 3 --effect 1 --timing 3,2,4", "timing .* must grow"),
    ("--arms 2 --effect 1 --n 20,10", "n holds cumulative sizes"),
    ("--arms 2 --effect 1 --control-ratio 3,1", "control's cumulative size"),
    ("--arms 3 --effect 1 --timing 1,2", "timing has 2 values, but needs 3"),
    ("--arms 3 --effect 1 --sd 1,5", "write decimals with a point"),
    ("--arms 3 --effect 1 --effects 0.1,0.2", "effects has 2 values"),
    ("--arms 3 --effect nan", "not a finite number"),
    ("--arms 3 --effect 1 --sd 0", "above 0"),
    ("--arms 3 --control-rate 0 --rate 0.1", "between 0 and 1"),
    ("--arms 3 --control-rate 0.5 --rate 1", "between 0 and 1"),
    ("--arms 3 --rate 0.1", "also needs control_rate"),
    ("--arms 3 --effect 1 --hazard-ratio 2", "one endpoint"),
    ("--arms 3 --control-rate 0.2 --rate 0.1 --sd 2", "one endpoint"),
    ("--arms 3 --categories 0.2,0.3 --odds-ratio 2", "add up to 1"),
    ("--arms 2 --rule mams --effect 1 --upper 3,2.5,2 --futility 0,2.6", "not below the efficacy"),
    ("--arms 2 --rule mams --effect 1 --futility 5,5", "futility"),
    ("--arms 3 --effect 1e-9", "No sample size"),
    ("--arms 2 --effect 1 --upper inf,inf", "no finite boundary"),
    ("--arms 2 --effect 1 --uninteresting 0.9 --sd 1,5,1", "No sample size"),
    ("--arms 3 --effect 1 --boundary haybittle-peto --alpha 0.001", "No boundary of this form"),
    ("--arms 3 --effect 1 --boundary wang-tsiatis", "needs a number"),
    ("--arms 3 --effect 1 --rule multi-arm --futility zero", "futility is not used by the rule"),
    ("--arms 3 --effect 1 --rule dtl --stop-when any", "stop_when is not used by the rule"),
    ("--arms 3 --effect 1 --stop-when each", "must be all or any"),
    ("--arms 3 --effect 1 --rule mams --stop-when all", "must be any or each"),
    ("--arms 3 --effect 1 --stages 2", "stages is not used by the rule"),
    ("--schedule 3:1 --rule mams --effect 1", "schedule is not used by the rule"),
    ("--arms 3 --rule dtl --effect 1 --boundary pocock", "boundary is not used by the rule"),
    ("--arms 2 --rule dtl --effect 1 --upper 3,2", "never stops early"),
    ("--arms 3 --effect 1 --stop-at 5", "stop_at names analysis 5"),
    ("--arms 3 --effect 1 --n 5,5,9 --upper 3,2.5,2", "repeat it too"),
    ("--arms 2 --effect 1 --n 1,2;3,4,5", "rows of different lengths"),
    ("--arms 3 --effect 1 --n 30,30,30", "30 in each stage is 30,60,90"),
    (
        "--arms 3 --effect 1 --alpha 1e-6 --error-rate fwer --method simulation",
        "needs 200,000,000 trials",
    ),
    ("--arms 1000000 --effect 1", "limit of 30"),
]


@pytest.mark.filterwarnings("ignore:.*read as a list of two")
@pytest.mark.parametrize(("flags", "message"), CASES)
def test_one_message_from_python_and_from_the_command_line(flags, message):
    words = flags.split()
    with pytest.raises(dtlc.DtlcError, match=message) as raised:
        dtlc.evaluate(
            **{
                key[2:].replace("-", "_"): value
                for key, value in zip(words[::2], words[1::2], strict=True)
            }
        )
    result = cli("evaluate", *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.splitlines()[-1] == f"Error: {raised.value}"


def test_a_design_says_that_it_does_not_use_given_sizes():
    with pytest.warns(dtlc.DtlcWarning, match="n is not used"):
        dtlc.design(arms=2, effect=0.5, n=10)


ODD = [
    *[
        0,
        1,
        -1,
        2,
        3,
        0.5,
        0.999,
        1e-7,
        1e-300,
        1e300,
        10**400,
        math.nan,
        math.inf,
        -math.inf,
        True,
    ],
    *[
        "",
        " ",
        "x",
        "12%",
        "1/0",
        "1,5",
        "inf",
        "-inf",
        "none",
        "all",
        "[",
        "²",
        "3:2",
        "--inf",
        "\0",
    ],
    *[
        [],
        [1],
        [1, 2],
        [2, 1],
        [1, 2, 3],
        [0.2, 0.8],
        [3, "inf", 2],
        [-3, -2, -1],
        [[1]],
        [None],
        {"a": 1},
        b"1",
    ],
    *[
        "dtl",
        "mams",
        "separate",
        "multi-arm",
        "fwer",
        "triangular",
        "symmetric",
        "spend-hsd:40",
        "wt:-2",
        "patients",
    ],
]
BASES = [
    {"arms": 3, "effect": 0.5},
    {"arms": 2, "rule": "mams", "control_rate": 0.3, "rate": 0.1},
    {"arms": 2, "rule": "separate", "hazard_ratio": 0.6, "error_rate": "fwer"},
    {"n": 10, "upper": [3, 2], "effects": [0.3, 0]},
]


@given(
    st.sampled_from([dtlc.design, dtlc.evaluate, dtlc.simulate]),
    st.sampled_from(BASES),
    st.dictionaries(st.sampled_from(list(SETTINGS)), st.sampled_from(ODD), min_size=1, max_size=2),
)
@settings(max_examples=1500)
@pytest.mark.slow
def test_any_settings_give_a_result_or_a_clear_error(command, base, changes):
    try:
        with warnings.catch_warnings(action="ignore", category=dtlc.DtlcWarning):
            result = command(**base | {"trials": 500} | changes)
    except dtlc.DtlcError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert "nan" not in str(result).split()
        assert "NaN" not in result.render("json")


def test_another_commands_setting_is_pointed_out_unless_a_file_holds_it(tmp_path):
    with pytest.warns(dtlc.DtlcWarning, match="went_on is not used, as only analyse"):
        dtlc.design(arms=2, effect=1, went_on=1)
    (path := tmp_path / "trial.toml").write_text("arms = 2\neffect = 1\nwent_on = 1\nmax_n = 9")
    assert dtlc.design(path).n == dtlc.design(arms=2, effect=1).n
