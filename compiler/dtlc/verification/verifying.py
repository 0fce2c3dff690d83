"""dtlc verify."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from dtlc.presentation.blocks import Document, Paragraph, Table
from dtlc.results.base import Result, envelope
from dtlc.verification.checks import KNOWN, MISMATCH, OK, Check
from dtlc.verification.general import check_general_tables
from dtlc.verification.matrices import check_matrices, compiled_terms
from dtlc.verification.table_one import check_table_one


@dataclass(frozen=True)
class Verification(Result):
    """Each check has a `name`, a `detail`, and a `status`: ok, known difference or MISMATCH."""

    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.status != MISMATCH for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return envelope(
            "verify", {}, {"passed": self.passed, "checks": [c._asdict() for c in self.checks]}
        )

    def _document(self) -> Document:
        statuses = [check.status for check in self.checks]
        summary = (
            f"{statuses.count(OK)} checks agree, and {statuses.count(MISMATCH)} do not. There are "
            f"{statuses.count(KNOWN)} known differences: the paper's E(N) are off by up "
            "to 0.6, and its type I error for MAMS is reproduced neither by integration nor by "
            "simulation."
        )
        table = Table("", ["Check", "Result", "Detail"], self.checks, is_numeric=False)
        return Document(
            "dtlc against Greenstreet et al. (arXiv:2604.09467)", [table, Paragraph(summary)]
        )


def load_paper() -> dict[str, Any]:
    paper: dict[str, Any] = json.loads(
        files("dtlc.verification").joinpath("paper.json").read_text("utf-8")
    )
    return paper


def verify() -> Verification:
    """Compile the paper's trial, and compare every term, table and figure with the printed one."""
    paper = load_paper()
    matrices = check_matrices(paper["matrices"], compiled_terms())
    return Verification([*matrices, *check_general_tables(), *check_table_one(paper)])
