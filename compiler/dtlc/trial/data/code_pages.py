"""A file does not say which code page it is in, so the settings' own words must confirm it."""

from dtlc.decoding import Decoded, decode
from dtlc.errors import DtlcError
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.settings.values import shown, tidy

REMEDY = "set encoding to the file's code page, as cp1250, or save it as UTF-8"


def decode_data(content: bytes, name: str, written: DataFormat) -> Decoded:
    if (found := decode(content, written.encoding)) is None:
        raise DtlcError(
            f"{name} is not text in Unicode or {written.encoding or 'Windows-1252'}. If it is a "
            f"table, {REMEDY}."
        )
    if found.code_page is not None:
        _check_named_values(found.text, found.code_page, name, written)
    return found


def doubt(code_page: str | None, message: str) -> str:
    """What to add to a message about a file's cells, whose letters may have been misread."""
    if code_page is None or message.isascii():
        return ""
    return f" The file was read as {code_page}. If its letters look wrong, {REMEDY}."


def _check_named_values(text: str, code_page: str, name: str, written: DataFormat) -> None:
    """A value that is misread would match nothing, and its rows would count as something else."""
    named = [pair for pair in written.named_values() if not pair[1].isascii()]
    held = tidy(text).casefold() if named else ""
    for setting, value in named:
        # Once the user has said which page it is, a value that the page can spell may yet come.
        is_spelt = value.encode(code_page, "ignore").decode(code_page) == value
        if value.casefold() not in held and not (written.encoding and is_spelt):
            raise DtlcError(
                f"{setting} names {shown(value)}, which no row of {name} has when it is read as "
                f"{code_page}. Its letters may have been misread: {REMEDY}."
            )
