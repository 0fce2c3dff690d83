"""Write the script, and the cleaned table if R cannot read the data as they are."""

import os
from hashlib import md5, sha256
from pathlib import Path

import numpy as np

from dtlc.errors import LimitError, caution
from dtlc.files import FilePath, check_output, free_name, write_file
from dtlc.rendering import render
from dtlc.results.check.figures import CheckFigures
from dtlc.results.check.literals import literal
from dtlc.results.check.recipes import recipes_for
from dtlc.trial.data.dates import MONTH
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.two_groups import FEWEST

MOST_PATIENTS = 5_000_000


def write_check(
    found: CheckFigures, source: str | None, path: FilePath, inputs: tuple[str, ...]
) -> None:
    """`source` is the data's file, if they came from one."""
    found = found._replace(table=found.table.as_in_the_file())
    target, table, spec = check_output(path, *inputs), found.table, found.spec
    if "final_n" in table.columns and table.columns["final_n"].values.sum() > MOST_PATIENTS:
        raise LimitError(f"The check in R takes summaries of {MOST_PATIENTS:,} patients at most.")
    content = _content(source, table.sheet.fingerprint)
    recipes = None if content is None else recipes_for(table, content)
    cleaned, tidy = None, b""
    if not recipes:
        tidy = table.as_csv().encode()
        usual = target.with_name(f"{target.stem}_data.csv")
        cleaned = free_name(usual, lambda found: found == tidy)
    totals = {name: table.used(name) + 1 for name in table.columns}
    script = render(
        "check/script.R",
        r=literal,
        **found._asdict(),
        **found.values,
        sheet=table.sheet,
        apart=_controls_apart(table.sheet, spec.groups.names),
        recipes=recipes,
        source=source and content and _seen_from(target, source),
        digest=content and md5(content, usedforsecurity=False).hexdigest(),
        cleaned=cleaned and cleaned.name,
        totals={name: (np.nansum(own), np.nansum(np.abs(own))) for name, own in totals.items()},
        month=MONTH,
        fewest=FEWEST,
        close="2e-4" if table.sheet.format.covariates else "1e-6",
        planned_variances=np.square([*spec.sd[:1] * len(spec.groups.controls), *spec.sd[1:]]),
    )
    if cleaned and not cleaned.exists():
        write_file(cleaned, tidy)
    write_file(target, script)
    if cleaned:
        caution(
            f"R cannot read {table.sheet.name} just as dtlc did, so {target.name} reads the "
            f"cleaned table {cleaned.name}, which is beside it. It does not check that cleaning."
        )


def _controls_apart(sheet: Sheet, groups: list[str]) -> dict[str, list[int]]:
    """By "arm control analysis", and as places in the table, all counted from 1."""
    return {
        f"{groups.index(arm) + 1} {groups.index(control) + 1} {j + 1}": (
            np.flatnonzero(np.isin(sheet.rows, rows)) + 1
        ).tolist()
        for (arm, control, j), rows in sheet.not_concurrent.items()
    }


def _content(source: str | None, fingerprint: str) -> bytes | None:
    """None unless the file is still the one that was analysed."""
    if source is None or not os.path.isfile(source):
        return None
    try:
        content = Path(source).read_bytes()
    except OSError:
        return None
    return content if sha256(content).hexdigest() == fingerprint else None


def _seen_from(script: Path, source: str) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(source), script.resolve().parent)).as_posix()
    except ValueError:
        return Path(source).as_posix()  # It is on another drive.
