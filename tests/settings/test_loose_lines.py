"""No line of a trial file is misread, and none is lost."""

import random
import tomllib
import warnings

import pytest

import dtlc
from dtlc.trial.gathering import gather
from dtlc.trial.settings.loose_lines import statements


@pytest.fixture
def read(tmp_path):
    def settings_of(content):
        (path := tmp_path / "trial.toml").write_text(content, encoding="utf-8")
        return gather(path, {})

    return settings_of


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "arms = ['Dose #1', 'Dose #2', 'Dose #3']\npower = 80%\ntiming = [1, 2, 4]",
            {"arms": ("Dose #1", "Dose #2", "Dose #3"), "power": 0.8, "timing": (1, 2, 4)},
        ),
        ("arms = Low, Dose #2, High", {"arms": ("Low", "Dose #2", "High")}),
        ("arms = [Low, Dose #2,\n High]  # doses", {"arms": ("Low", "Dose #2", "High")}),
        ("arms = Low, 'A B', O'Neil", {"arms": ("Low", "A B", "O'Neil")}),
        ("power = 80%\n    alpha = 5%\n\tsided = 2", {"power": 0.8, "alpha": 0.05, "sided": 2}),
        ("n = [\n[10, 20],\n[15, 30]\n]\npower = 80%", {"n": ((10, 20), (15, 30)), "power": 0.8}),
        ("where = {day = 28, PARAMCD = OS}", {"where": {"day": "28", "PARAMCD": "OS"}}),
        ("where.day = 28\n[Where]\nPARAMCD = OS", {"where": {"day": "28", "PARAMCD": "OS"}}),
        ("arms = ['A', B [high]]", {"arms": ("A", "B [high]")}),
        ("arms = [\n  Low,\n  High,\n]", {"arms": ("Low", "High")}),
        ('arms = "Low, 5 mg", "High"  # doses', {"arms": ("Low, 5 mg", "High")}),
        ('title = """A\nn = 2\n"""\npower = 80%', {"title": "A n = 2", "power": 0.8}),
        ("where = AVISIT=Visit #2", {"where": {"AVISIT": "Visit #2"}}),
        ("[columns]\nsd = 'spread'", {"columns": {"sd": "spread"}}),
        ("title = Trial #2  # draft", {"title": "Trial #2"}),
        ("title = C# and F#, 'tis said", {"title": "C# and F#, 'tis said"}),
        ("title = Doses, 'low' or high", {"title": "Doses, 'low' or high"}),
        ("power = 80% #2 of the options", {"power": 0.8}),
        ("timing = 10:20:30.5", {"timing": (10, 20, 30.5)}),
        ("schedule = [4,2, 1]", {"schedule": (4, 2, 1)}),
        ("schedule = 4,2, 1", {"schedule": (4, 2, 1)}),
        ("timing = [1,2, 4]\nn = [10,20, 40]", {"timing": (1, 2, 4), "n": (10, 20, 40)}),
        ("rates = ['7%', 8%, # two\n 0.09]", {"rates": (0.07, 0.08, 0.09)}),
        (
            'title = """Three\ndoses"""\narms = [\n  \'A [low]\',\n  \'B [high]\',\n]\n'
            "alpha = 2.5%",
            {"title": "Three doses", "arms": ("A [low]", "B [high]"), "alpha": 0.025},
        ),
        ("title = '''\nsd = [0,5, 0,2]'''", {"title": "sd = [0,5, 0,2]"}),
    ],
)
def test_files_are_read_whole(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("arms = Low, Dose #B, High", "The # in arms"),
        ("missing = 99, #NULL!", "The # in missing"),
        ("arms = Low (5 mg, daily), High", "a comma within a name"),
        ("[columns]\narm = 'rx'\n\nalpha = 0.01", "alpha stands under"),
        ("power = # 80%", "A # starts a comment"),
        ("arms = [A, B\npower = 80%\ntiming = 1, 2]", "arms .* never closed"),
        ("arms = ['A', 'B]\npower = 80%", "quotes"),
        ("arms = ['A' 'B']", "quotes"),
        ("arms = Low, 'A, B', High", "quotes"),
        ("arms = Low\n  High", "The line High .* name = value"),
        ("power = 0.8\nalpha 0.05", "The line alpha 0.05 .* name = value"),
        ("effect = 1\nsd = {control = 1}", "settings are flat"),
    ],
)
def test_what_could_lose_a_line_is_refused(read, content, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("arms = Low, Dose # 2, High", "# in .* start a comment"),
        ("title = Trial #A", "# in .* start a comment"),
        ("upper = [2,8, 1,98]", "read as 4 numbers"),
        ("effects = [0,5, 1]", "read as 3 numbers"),
    ],
)
def test_a_doubtful_reading_is_named(read, content, message):
    with pytest.warns(dtlc.DtlcWarning, match=message):
        read(content)


PIECES = [*"#[]=,;'\"{}é %", "a", "b c", "0,5", "\\\\", "\\n", '\\"', "x = 1", "'''", "“"]
SCALARS = ["1", "-2_000", "0.5", "1e-3", "inf", "true", "0x1f", "10:20:30.5", "2026-01-02 03:04:05"]
LOOSE = {
    "Control rate = 12%": "12%",
    "loose = 4:2:1  # it's [open": "4:2:1",
    "loose = O'Brien-Fleming": "O'Brien-Fleming",
    "loose = [7%, # ]\n  8%]": "[7%, 8%]",
    "loose = “a # b”": "a # b",
    "arms = Low, Dose #2, High": "Low, Dose #2, High",
}


def noise(draw):
    return "".join(draw.choices(PIECES, k=draw.randrange(6)))


def comment(draw):
    return draw.choice(["", " ", "#", "  # "]) + draw.choice(["", "#" + noise(draw).split("\n")[0]])


def value(draw, depth=0):
    kind = draw.randrange(4 if depth < 2 else 3)
    if kind == 0:
        return draw.choice(SCALARS)
    if kind < 3:
        quote = draw.choice(['"', "'", '"""', "'''"])
        return quote + noise(draw) + quote
    gaps = [",", ", ", " ,", f",{comment(draw)}\n  "]
    items = "".join(value(draw, depth + 1) + draw.choice(gaps) for _ in range(draw.randrange(4)))
    return f"[{items}{draw.choice(['', value(draw, depth + 1)])}]"


def valid_lines(draw):
    lines = []
    for i in range(draw.randrange(1, 7)):
        key = draw.choice([f"k{i}", f"k-{i}", f'"k {i}"', f"'k {i}'", f"  k_{i}"])
        key = "title" if i == 2 else key
        line = f"{key}{draw.choice([' = ', '=', chr(9) + '= '])}{value(draw)}{comment(draw)}"
        try:
            is_one_setting = len(tomllib.loads(line)) == 1
        except ValueError:
            continue
        lines += [line, comment(draw)][: draw.randint(1, 2) * is_one_setting]
    return lines


@pytest.mark.parametrize("seed", range(4))
def test_flat_toml_reads_as_tomllib_reads_it_around_any_loose_line(seed):
    draw, seen = random.Random(seed), 0
    for _ in range(1000):
        lines = valid_lines(draw)
        expected = list(tomllib.loads("\n".join(lines)).items())
        assert statements("\n".join(lines), "f") == expected
        place, loose = draw.randint(0, len(lines)), draw.choice(list(LOOSE))
        before = len(tomllib.loads("\n".join(lines[:place])))
        expected.insert(before, (loose.partition(" =")[0], LOOSE[loose]))
        lines.insert(place, loose)
        assert statements("\n".join(lines), "f") == expected
        seen += len(expected)
    assert seen > 3000


def test_a_broken_line_never_swallows_the_next():
    draw, read_whole = random.Random(0), 0
    for _ in range(4000):
        broken = noise(draw).replace("\n", "")
        text = f"{draw.choice(['arms', 'title', 'sd'])} = {broken}\npower = 80%\ntiming = [1, 2]]"
        try:
            with warnings.catch_warnings(action="ignore"):
                keys = [key for key, _ in statements(text, "f")]
        except dtlc.DtlcError:
            continue
        assert keys[1:] == ["power", "timing"]
        read_whole += 1
    assert read_whole > 1000
