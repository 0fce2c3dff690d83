"""The open report, which those who run a trial may see. It knows no patient's arm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtlc.errors import caution
from dtlc.inference.blinded import PooledFindings
from dtlc.presentation.blocks import Block, Document, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import listed
from dtlc.results.base import Result, envelope, public_fields
from dtlc.results.wording import describe_rule
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.spec import Spec
from dtlc.version import VERSION

CLOSED = ("went_on", "reasons", "n_to_come", "arm_codes")
"""Settings that would tell of the arms, or of what the committee thinks of them."""


@dataclass(frozen=True, kw_only=True)
class OpenReport(PooledFindings, Result):
    """It has no fingerprint and no file's name, since either could change with the arms."""

    blind: bool = True
    notes: list[str]
    read: dict[str, Any]
    _alerts: int = field(repr=False, compare=False)
    _spec: Spec = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        values = public_fields(self)
        settings = {key: value for key, value in self._spec.given.items() if key not in CLOSED}
        return envelope(
            "analyse", self._spec, {k: v for k, v in values.items() if v is not None}, settings
        )

    @property
    def _step(self) -> str:
        return "period" if self._spec.joins else "stage"

    def _is_read(self, analysis: int) -> bool:
        return self.outcome != "early" or self._spec.readings[analysis - 1].name == "early"

    def _document(self) -> Document:
        spec = self._spec
        left_out = "; ".join(f"{n:,} {reason}" for reason, n in self.read["left_out"].items())
        read = (
            f"Columns used: {', '.join(self.read['columns'].values())}. Rows: "
            f"{self.read['rows']:,}. Left out: {left_out or 'none'}."
        )
        blocks: list[Block] = [
            Paragraph("All the groups are pooled. Nothing here depends on who is in which arm."),
            Heading(1, "Where the trial stands"),
            Notes([*self.notes[: self._alerts], *self._headlines()]),
            self._recruitment(),
            self._progress(),
            Notes([*self._cautions(), read, *self.notes[self._alerts :]], aside=True),
            Paragraph(f"{describe_rule(spec)} Counted by dtlc {VERSION}.", aside=True),
        ]
        return Document(f"{spec.title}: open report" if spec.title else "Open report", blocks)

    def _headlines(self) -> Iterator[str]:
        outcome = f"{self.outcome} outcome" if self.outcome else "outcome"
        yield (
            f"Patients: {self.recruited:,}. The {outcome} is known for {self.with_outcome:,}, and "
            f"missing for {self.missing:,} ({self.missing / max(self.recruited, 1):.1%})."
        )
        if self.events is not None:
            yield f"Events: {self.events:,}."
        step = self._spec.groups.step
        if self.next_analysis is None:
            yield f"The last {step} has its planned size."
            return
        before, own = self.analyses[: self.next_analysis - 1], self.analyses[self.next_analysis - 1]
        if before and before[-1]["reached"] >= before[-1]["planned"]:
            yield f"{step.capitalize()} {len(before)} has its planned size."
        if not self._is_read(own["analysis"]):
            yield f"Analysis {own['analysis']} reads the final outcome, which is not counted yet."
            return
        what = own["unit"].removesuffix("s" * (self.needed == 1))
        what += " with an outcome" if own["unit"] == "patients" else ""
        about = "about " if own["is_estimate"] else ""
        yield (
            f"{step.capitalize()} {self.next_analysis} has {about}{int(100 * self.progress)}% of "
            f"its planned size, and needs {about}{self.needed:,} more {what}."
        )

    def _recruitment(self) -> Table:
        keys = {"recruited": "Patients", "with_outcome": "With an outcome", "missing": "Missing"}
        keys |= {} if self.events is None else {"events": "Events"}
        stages: list[Any] = self.stages
        rows = [[str(row["stage"]), *(f"{row[key]:,}" for key in keys)] for row in stages]
        rows += [["All", *(f"{getattr(self, key):,}" for key in keys)]] * (len(rows) > 1)
        header = [self._step.capitalize(), *keys.values()]
        return Table(f"Recruitment, by the {self._step} of entry", header, rows)

    def _progress(self) -> Table:
        rows = [
            [
                str(one["analysis"]),
                one["unit"],
                f"{one['planned']:,}",
                f"{'about ' if one['is_estimate'] else ''}{one['reached']:,}",
                f"{100 * one['reached'] // max(one['planned'], 1)}%",
            ]
            for one in self.analyses[len(self.stages) - 1 :]
            if self._is_read(one["analysis"])
        ]
        header = [self._spec.groups.step.capitalize(), "Counts", "Planned", "So far", "Share"]
        whose = "all the groups" if self._spec.joins else "the groups still in the trial"
        return Table(f"Progress, in {whose}", header, rows)

    def _cautions(self) -> Iterator[str]:
        spec = self._spec
        if spec.arms > 1 and spec.rule.analyses > 1:
            told = "went_on and the rule allow" if spec.data.went_on else "the rule allows"
            yield (
                "The plan is for no arm leaving early."
                if spec.joins
                else (f"The plan is for as many arms as {told}.")
            )
        if any(one["is_estimate"] for one in self.analyses):
            yield (
                f"The {spec.endpoint.unit} of an arm that leaves stop counting. They cannot be "
                "told apart here, so each stage's are taken to be shared as planned."
            )
        if picks := [*spec.data.where]:
            yield f"Rows were picked by {listed(picks)}. If that tells the arm, this is not blind."
        if "n" in self.read["columns"]:
            yield "Summaries do not show the patients whose outcome is missing."
        else:
            yield "An outcome that is not yet due counts as missing."


def open_report(
    spec: Spec, sheet: Sheet, found: PooledFindings, opened: Sequence[str]
) -> OpenReport:
    alerts = [*opened, *map(caution, dict.fromkeys(sheet.alerts))]
    used = {part: sheet.heading(part) for part in sheet.places if part in sheet.used}
    left_out = +sheet.left_out
    if "n" not in used and (late := len(sheet.rows) - found.recruited):
        left_out["not due by the last date, or in an earlier extract"] = late
    return OpenReport(
        **vars(found),
        notes=[*alerts, *dict.fromkeys(sheet.notes)],
        read={"columns": used, "rows": sheet.total, "left_out": dict(left_out)},
        _alerts=len(alerts),
        _spec=spec,
    )
