"""Every setting by its name, and those that a trial file and keywords give."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from dtlc.errors import DtlcError, LimitError, caution
from dtlc.files import FilePath
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.early import BORROWED, EarlyOutcome
from dtlc.trial.endpoints.catalogue import ENDPOINTS
from dtlc.trial.late_arms import with_usual_joins
from dtlc.trial.reading_choice import with_usual_rule
from dtlc.trial.settings import values
from dtlc.trial.settings.declaring import Topic, declared, warn_unused
from dtlc.trial.settings.rule_choice import with_rule
from dtlc.trial.settings.trial_files import TrialFile, open_file
from dtlc.trial.settings.values import Unreadable, shown, word
from dtlc.trial.spec import Spec
from dtlc.trial.testing import CombinationTest

_OWNERS: tuple[type, ...] = (Spec, *ENDPOINTS, EarlyOutcome, CombinationTest, Pace, DataFormat)
_DECLARED = [pair for owner in _OWNERS for pair in declared(owner).items()]
_DECLARED += BORROWED.items()
SETTINGS = {name: one for topic in Topic for name, one in _DECLARED if one.topic == topic}
_BY_WORD = {word(name): name for name in SETTINGS} | {"minimize": "minimise"}
_OTHER_NAMES = {"samplesize": "n", "delta": "effect", "beta": "power", "sigma": "sd", "k": "arms"}


def names_under(topic: Topic, but_for: str = "") -> tuple[str, ...]:
    """The topic's settings, less those that the command `but_for` takes."""
    return tuple(n for n, s in SETTINGS.items() if s.topic == topic and not s.is_taken_by(but_for))


def gather(
    file: FilePath | TrialFile | None, keywords: Mapping[str, Any], command: str = ""
) -> dict[str, Any]:
    """A keyword overrides the file. Only a file may quietly hold another command's settings."""
    source = open_file(file)
    if source.has_sections:
        _check_sections(source)
    from_file = read_settings(source.settings)
    typed = read_settings([pair for pair in keywords.items() if pair[0] != "rule_file"])
    for topic, owner in {Topic.DATA: "analyse", Topic.SEARCH: "optimise"}.items():
        if command:
            warn_unused(typed, names_under(topic, command), f"only {owner} has a use for that")
    given = with_rule(from_file | typed, keywords.get("rule_file"))
    return with_usual_rule(with_usual_joins(given))


def _check_sections(source: TrialFile) -> None:
    """A section takes every later line, so a setting that is added at the end would be lost."""
    tables = [(key, value) for key, value in source.settings if isinstance(value, dict)]
    for section, table in tables:
        for key, value in table.items():
            if (name := _BY_WORD.get(word(key))) and SETTINGS[name].topic != Topic.DATA:
                try:
                    SETTINGS[name].read(value)
                except Unreadable:
                    continue
                raise DtlcError(
                    f"{key} stands under [{section}], so it is not read as a setting: move it "
                    f"above. If it belongs there, write each section as {section} = {{...}}."
                )


def read_settings(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Settings under their proper names, with checked values. None stands for "not given"."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if word(key) == "rulefile":
            raise DtlcError(
                "rule_file cannot be set in a file, since a file never runs code: remove it, and "
                "give --rule-file."
            )
        if (name := _BY_WORD.get(word(key))) is None:
            meant = _OTHER_NAMES.get(word(key), key)
            hint = values.suggestion(meant, SETTINGS) or " Each command's help lists the settings."
            raise DtlcError(f"There is no setting called {shown(key)}.{hint}")
        if name in result:
            raise DtlcError(f"{name} is given twice: keep one.")
        try:
            if value is not None:
                result[name] = SETTINGS[name].read(value)
        except Unreadable as reason:
            kind = LimitError if isinstance(reason, values.PastLimit) else DtlcError
            hint = (
                SETTINGS[name].percent_hint if isinstance(reason, values.UnwantedPercentage) else ""
            )
            raise kind(f"{name} = {shown(value)} {reason} {hint}".strip()) from None
        if (
            SETTINGS[name].is_one_or_many
            and isinstance(value, str)
            and re.fullmatch(r"-?\d+,\d+", value)
        ):
            decimal = value.replace(",", ".")
            caution(f"{name} = {value} is read as a list of two. For one number, write {decimal}.")
    return result
