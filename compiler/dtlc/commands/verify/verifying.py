"""dtlc verify."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from dtlc.commands.verify.checks import KNOWN, MISMATCH, OK, Check
from dtlc.commands.verify.emitted import check_program, check_terms
from dtlc.commands.verify.general import check_general_tables
from dtlc.commands.verify.matrices import check_matrices, compiled_terms
from dtlc.commands.verify.programs import fresh_program, open_program
from dtlc.commands.verify.table_one import check_table_one
from dtlc.files import FilePath, keeps_inputs
from dtlc.presentation.blocks import Document, Paragraph, Table
from dtlc.results.base import Result, envelope


@dataclass(frozen=True)
class Verification(Result):
    """Each check has a `name`, a `detail`, and a `status`: ok, known difference or MISMATCH."""

    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.status != MISMATCH for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return envelope(
            "verify", None, {"passed": self.passed, "checks": [c._asdict() for c in self.checks]}
        )

    def _document(self) -> Document:
        statuses = [check.status for check in self.checks]
        summary = f"{statuses.count(OK)} checks agree, and {statuses.count(MISMATCH)} do not."
        if KNOWN in statuses:
            summary += (
                f" There are {statuses.count(KNOWN)} known differences: the paper's E(N) are off "
                "by up to 0.6, and its type I error for MAMS is reproduced neither by integration "
                "nor by simulation."
            )
        table = Table("", ["Check", "Result", "Detail"], self.checks, is_numeric=False)
        return Document(
            "dtlc against Greenstreet et al. (arXiv:2604.09467)", [table, Paragraph(summary)]
        )


def load_paper() -> dict[str, Any]:
    paper: dict[str, Any] = json.loads(
        files("dtlc.commands.verify").joinpath("paper.json").read_text("utf-8")
    )
    return paper


@keeps_inputs
def verify(program: FilePath | None = None, /) -> Verification:
    """Compare every term, table and figure with the printed one, or those of a generated program.

    The program is run, so it must be one that you trust.
    """
    paper = load_paper()
    printed = paper["matrices"]
    if program is not None:
        emitted, has_papers_terms = open_program(program)
        return Verification(check_program(emitted, printed, has_papers_terms))
    return Verification(
        [
            *check_matrices(printed, compiled_terms()),
            *check_terms(fresh_program(), printed),
            *check_general_tables(),
            *check_table_one(paper),
        ]
    )
