"""A file's letters are read as they were meant, or the message names the setting encoding."""

import random

import pytest

import dtlc
from dtlc.decoding import decode

PLAN = {"arms": 1, "control_rate": 0.35, "rate": 0.15, "n": 100}
OUTCOMES = [
    *[(0, "zgon")] * 10, *[(0, "zawał")] * 25, *[(0, "brak")] * 65,
    *[(1, "zgon")] * 10, *[(1, "zawał")] * 5, *[(1, "brak")] * 85,
]  # fmt: skip
POLISH = "arm,outcome\n" + "".join(f"{arm},{outcome}\n" for arm, outcome in OUTCOMES)
# The pooled test of 35 events against 15, with 100 patients a group.
Z = [[pytest.approx(0.2 / (0.25 * 0.75 * 2 / 100) ** 0.5)]]


@pytest.fixture
def read(tmp_path):
    def analysed(content, **settings):
        (path := tmp_path / "data.csv").write_bytes(content)
        return dtlc.analyse(None, path, **PLAN | {"event_values": "zgon,zawał"} | settings)

    return analysed


@pytest.mark.parametrize("encoding", [None, "cp1252", "cp1251", "cp852", "utf-8"])
def test_an_event_is_not_lost_to_the_wrong_code_page(read, encoding):
    with pytest.raises(dtlc.DtlcError, match="encoding"):
        read(POLISH.encode("cp1250"), encoding=encoding)


@pytest.mark.parametrize("saved", ["cp1250", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("encoding", ["cp1250", "Windows-1250", 1250])
def test_with_its_code_page_a_file_is_read_and_so_is_unicode(read, saved, encoding):
    assert read(POLISH.encode(saved), encoding=encoding).z == Z


@pytest.mark.parametrize("spelling", ["zawa³", "zawa?", "zawal"])
def test_letters_that_were_lost_before_the_file_was_saved_are_asked_about(read, spelling):
    with pytest.raises(dtlc.DtlcError, match="encoding"):
        read(POLISH.replace("zawał", spelling).encode())


def test_a_value_may_be_yet_to_come_once_the_letters_are_sure(read):
    assert read(POLISH.encode(), missing="nie pamięta").z == Z
    assert read(POLISH.encode("cp1250"), missing="nie pamięta", encoding="cp1250").z == Z


@pytest.mark.parametrize(
    "settings",
    [
        {"arms": "Доза,"},
        {"arms": "Доза,", "columns": "arm=группа"},
        {"arms": "Доза,", "where": "site=1|Омск"},
    ],
)
def test_a_name_that_is_misread_gets_the_remedy_that_works(read, settings):
    text = POLISH.replace("\n1,", "\nДоза,").replace("zawał", "zgon").replace("\n", ",Омск\n")
    text = text.replace(
        "arm,outcome,Омск", f"{'группа' if 'columns' in settings else 'arm'},outcome,site"
    )
    settings = {"event_values": "zgon"} | settings
    with pytest.raises(dtlc.DtlcError, match="set encoding"):
        read(text.encode("cp1251"), **settings)
    settings |= {"where": "site=Омск"}
    assert read(text.encode("cp1251"), **settings, encoding="cp1251").z == Z


@pytest.mark.parametrize("encoding", ["Polish", "base64", "rot13", ""])
def test_an_unknown_encoding_is_named(read, encoding):
    with pytest.raises(dtlc.DtlcError, match="is not an encoding"):
        read(POLISH.encode(), encoding=encoding)


def test_one_zero_byte_does_not_make_a_file_utf_16(read):
    assert read(POLISH.replace("arm,outcome", "arm,outcome,no\0te").encode()).z == Z


@pytest.mark.parametrize(
    "encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_short_tables_that_are_rich_in_symbols_are_decoded(encoding):
    draw = random.Random(encoding)
    words = ["Café", "µg/L", "±5 °C", "“ok”", "½", "ÅÄÖ", "–", "€5", "é", "?", "-", "1.5"]
    words += ["Δ≥5", "℃ ㎡ №", "低用量", "смерть"] if encoding != "cp1252" else []
    for _ in range(200):
        rows = [draw.choices(words, k=2) for _ in range(draw.choice([1, 2, 5, 300]))]
        text = "".join(f"{arm};{outcome}\n" for arm, outcome in [("arm", "outcome"), *rows])
        assert decode(text.encode(encoding)).text == text
