"""The analysis of a trial with no control."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from dtlc.errors import caution
from dtlc.guarantees.values import Basis, Guarantee
from dtlc.inference.findings import arm_numbers
from dtlc.inference.intervals import interval_at
from dtlc.inference.pairs import PairFindings, PairLook
from dtlc.planning.setup import Setup
from dtlc.presentation.blocks import Block, Document, Figure, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import listed, plural, z_value
from dtlc.reporting import guarantees as claims
from dtlc.reporting import wording
from dtlc.reporting.analysis import tables
from dtlc.reporting.analysis.committee import RATES, in_units, span, with_unit
from dtlc.reporting.analysis.reasons import Departure, Reasons
from dtlc.reporting.analysis.telling import what_was_read
from dtlc.reporting.analysis.verdict import named
from dtlc.reporting.base import envelope, public_fields
from dtlc.reporting.check.checkable import Checkable
from dtlc.reporting.pairs.words import ALIKE, BY_RANK
from dtlc.reporting.wording import describe_nominal
from dtlc.trial.comparisons.records import Records
from dtlc.trial.datasets.account import describe
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.spec import Spec
from dtlc.version import VERSION

HOPELESS = "No arm can still be shown to beat another."
FAR = 1.5
"""An analysis with this many times its planned size, or as small a part, draws a warning."""


class PairFigures(TypedDict):
    """The first arm against the second, at the last analysis that had both."""

    arms: list[int]
    analysis: int
    z: list[float]
    estimate: float | None
    simultaneous_interval: list[float] | None


@dataclass(frozen=True, kw_only=True)
class PairAnalysis(Checkable):
    """Arms count from 1. `beats` has the pairs [k, m] in which k was found better."""

    analysis: int
    decision: str
    reasons: list[str]
    followed: bool
    departures: list[Departure] | None
    beats: list[list[int]]
    kept: list[int]
    recommended: list[int]
    dropped_by_rank: list[int]
    pairs: list[PairFigures]
    measure: str
    confidence: float
    upper: list[float]
    upper_planned: list[float]
    upper_ahead: list[float]
    lower: list[float]
    groups: list[str]
    n: list[int]
    needed: list[int] | None
    missing: list[int]
    pipeline: list[int]
    notes: list[str]
    plan: dict[str, Any]
    fingerprint: str
    rows: int
    read: dict[str, Any]
    _alerts: int = field(repr=False, compare=False)
    _spec: Spec = field(repr=False, compare=False)
    _guarantees: list[Guarantee] = field(repr=False, compare=False)
    _conduct: list[str] = field(repr=False, compare=False)
    """The departures from the rule, and the committee's reasons."""

    @property
    def guarantees(self) -> list[dict[str, Any]]:
        return [*map(claims.figures, self._guarantees)]

    def to_dict(self) -> dict[str, Any]:
        values = public_fields(self)
        return envelope("analyse", self._spec, values | {"guarantees": self.guarantees})

    def _illustrated(self) -> Document:
        # matplotlib takes long to load, and only the HTML has plots.
        from dtlc.presentation.plotting import inline_svg, plain_style
        from dtlc.reporting.analysis.plots import forest

        is_ratio, scale = self.measure.endswith("ratio"), 100 if self.measure == RATES else 1
        with plain_style():
            drawn = forest(
                [*map(self._label, self.pairs)],
                [one["estimate"] for one in self.pairs],
                [one["simultaneous_interval"] for one in self.pairs],
                float(is_ratio),
                with_unit(self.measure).capitalize(),
                None if is_ratio else scale,
            )
        return self._document([Figure(inline_svg(drawn, "forest"), "The table above.")])

    def _label(self, pair: PairFigures) -> str:
        return " v ".join(self.groups[arm - 1] for arm in pair["arms"])

    def _document(self, plots: Sequence[Block] = ()) -> Document:
        spec = self._spec
        title = f"analysis {self.analysis} of {spec.rule.analyses}"
        origin = (
            f"{wording.describe_rule(spec)} Analysed by dtlc {VERSION}, from "
            f"{plural(self.rows, 'row')} of {self.read['source']}, with the SHA-256 fingerprint "
            f"{self.fingerprint}."
        )
        is_untested = not all(pair["simultaneous_interval"] for pair in self.pairs)
        key = "A pair is not tested at an analysis with no boundary. " * is_untested + (
            "The intervals hold for all the pairs, and all the analyses, at once. An estimate is "
            "unadjusted, and tends to overstate the lead of an arm that won."
        )
        blocks: list[Block] = [
            *(Heading(2, line) for line in self.reasons if line == HOPELESS),
            Heading(1, f"Decision: {self.decision}"),
            Notes([*self.notes[: self._alerts], *(r for r in self.reasons if r != HOPELESS)]),
            Heading(1, "Results so far" if self.kept else "Results"),
            tables.what_was_read(self.read["groups"]),
            self._table(),
            Paragraph(wording.beside_covariates(spec, key)),
            *plots,
            Heading(1, "What is guaranteed"),
            Notes(claims.describe(self._guarantees)),
            *(() if self.kept else (Heading(1, "For a paper"), Paragraph(self._paper()))),
            Heading(1, "For the statistician"),
            self._statistics(),
            Notes([*describe(self.read), *self.notes[self._alerts :]], aside=True),
            Paragraph(origin, aside=True),
        ]
        return Document(f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks)

    def _paper(self) -> str:
        spec, table = self._spec, self._table()
        sizes = [f"{name} ({n:,})" for name, n in zip(self.groups, self.n, strict=True)]
        found = [
            f"{pair}, {estimate} ({interval})"
            + f", in favour of {better}" * (better in self.groups)
            for pair, _, estimate, interval, better in table.rows
            if better != "not tested"
        ]
        lines = [
            f"The trial compared every pair of {listed(sizes)}, with the {spec.endpoint.unit} "
            f"analysed in brackets. It ended at analysis {self.analysis} of {spec.rule.analyses}.",
            *(self._conduct or ["The rule was followed at each analysis."]),
            f"The {with_unit(self.measure)}, of the first against the second ({table.header[3]}), "
            f"was: {'; '.join(found)}." * bool(found),
            "The intervals allow for the design, but the estimates do not." * bool(found),
            claims.in_full(self._guarantees[0]),
        ]
        return " ".join(filter(None, lines))

    def _table(self) -> Table:
        rows = []
        for pair in self.pairs:
            winners = [k for k, m in self.beats if sorted((k, m)) == pair["arms"]]
            figures = in_units(self.measure, pair["estimate"], 3)
            interval = span(self.measure, pair["simultaneous_interval"], 3)
            better = self.groups[winners[-1] - 1] if winners else "neither"
            better = better if pair["simultaneous_interval"] else "not tested"
            rows.append([self._label(pair), str(pair["analysis"]), figures, interval, better])
        side = "higher" if self._spec.endpoint.direction > 0 else "lower"
        interval = f"{100 * self.confidence:.4g}% simultaneous interval"
        caption = (
            f"The {with_unit(self.measure)}, of the first against the second: {side} is better"
        )
        return Table(caption, ["Pair", "At analysis", "Estimate", interval, "Found better"], rows)

    def _statistics(self) -> Table:
        def row(label: str, values: Sequence[float]) -> list[str]:
            return [label, *map(z_value, values), *[""] * (self.analysis - len(values))]

        rows = [row(self._label(pair), pair["z"]) for pair in self.pairs]
        rows += [row("Boundary", self.upper), row("As planned", self.upper_planned)]
        if max(inner := self.lower[: self._spec.rule.analyses - 1], default=0) > 0:
            rows.append(row("Inner boundary", [z or -math.inf for z in inner]))
        header = ["Pair", *(f"z at {j + 1}" for j in range(self.analysis))]
        return Table("The statistics, and the boundaries at the sizes observed", header, rows)


def pair_analysis(
    spec: Spec,
    setup: Setup,
    data: Dataset,
    records: Records,
    found: PairFindings,
    opened: Sequence[str],
) -> PairAnalysis:
    looks, trial, sheet = found.looks, found.trial, data.sheet
    done, last = len(looks), looks[-1]
    assert records.counted is not None
    stays = np.sum([look.present for look in looks], axis=0)
    inside = np.arange(records.added.n.shape[1]) < stays[:, None]
    n = records.counted[np.arange(spec.arms), stays - 1].astype(int)
    pipeline = ((records.added.n + records.added.missing) * ~inside).sum(axis=1).astype(int)
    goes_on = done < spec.rule.analyses and last.onward.sum() > 1
    short = np.array(setup.trial.n)[:, min(done, spec.rule.analyses - 1)] - n
    needed = (short.clip(1) * last.onward).astype(int).tolist() if goes_on else None
    beats = [np.argwhere(look.z > top) + 1 for look, top in zip(looks, trial.upper, strict=False)]
    ranked = np.any([_by_rank(look) for look in looks], axis=0)
    read = what_was_read(spec, data, records, int((records.added.rows * ~inside).sum()))
    why = Reasons(spec.data.reasons, dict(_departures(spec, found)))
    why.check(done)
    alerts = [*sheet.alerts, *why.explained(), *why.doubts(), *_doubts(setup, found, n)]
    alerts = [*dict.fromkeys(alerts)]
    is_alone = last.verdict.left.sum() == 1 and not goes_on
    return PairAnalysis(
        analysis=done,
        decision="continue" if goes_on else "stop",
        reasons=[
            *([HOPELESS] if goes_on and min(trial.upper[done:]) == math.inf else []),
            *_reasons(spec, found, needed),
            *why.remarks(),
            *why.lacking(),
            *_pipelines(spec, pipeline.tolist()),
        ],
        departures=why.figures(),
        followed=all(look.was_followed for look in looks),
        beats=np.unique(np.vstack(beats), axis=0).tolist(),
        kept=arm_numbers(last.onward & goes_on),
        recommended=arm_numbers(last.verdict.left & is_alone),
        dropped_by_rank=arm_numbers(ranked),
        pairs=[*_pairs(records, found)],
        measure=records.scale.measure,
        confidence=found.guarantees[-1].level,
        upper=list(trial.upper[:done]),
        upper_planned=list(setup.trial.upper[:done]),
        upper_ahead=list(trial.upper[done:]) if goes_on else [],
        lower=list(trial.lower[:done]),
        groups=spec.groups.names,
        n=n.tolist(),
        needed=needed,
        missing=(records.added.missing * inside).sum(axis=1).astype(int).tolist(),
        pipeline=pipeline.tolist(),
        notes=[
            *opened,
            *map(caution, alerts),
            *(records.notes or [f"Each pair has {spec.endpoint.test_words()}."]),
            *data.notes,
            *sheet.notes,
            *filter(None, [describe_nominal(spec)]),
        ],
        plan={k: v for k, v in setup.figures(spec).items() if v is not None and k != "n_control"},
        fingerprint=sheet.fingerprint,
        rows=len(sheet.rows),
        read=read,
        _alerts=len(opened) + len(alerts),
        _spec=spec,
        _guarantees=found.guarantees,
        _conduct=[*why.explained(), *why.remarks()],
    )


def _by_rank(look: PairLook) -> Any:
    return look.present & ~look.verdict.beaten & ~look.verdict.left & ~look.onward


def _pairs(records: Records, found: PairFindings) -> Iterator[PairFigures]:
    natural = records.scale.natural
    for (k, m), (j, contrast) in sorted(found.contrasts.items()):
        ends = interval_at(contrast, found.limits[j])
        yield {
            "arms": [k + 1, m + 1],
            "analysis": j + 1,
            "z": [float(look.z[k, m]) for look in found.looks[: j + 1]],
            "estimate": None if math.isnan(contrast.estimate) else natural(contrast.estimate),
            "simultaneous_interval": None if ends is None else [*map(natural, ends)],
        }


def _reasons(spec: Spec, found: PairFindings, needed: list[int] | None) -> Iterator[str]:
    last, done = found.looks[-1], len(found.looks)
    if needed:
        yield f"Continue to stage {done + 1}, with {named(spec, last.onward)}."
    elif last.verdict.left.sum() == 1:
        yield f"Stop: {named(spec, last.verdict.left)} is left alone."
    elif done == spec.rule.analyses:
        yield (
            "Stop: this is the last analysis. No difference was shown among "
            f"{named(spec, last.verdict.left)}, which is no proof that there is none."
        )
    elif last.verdict.goes_on:
        yield "Stop: the committee ended the trial."
    else:
        yield f"Stop: {named(spec, last.verdict.left)} lie within the inner boundary. {ALIKE}"
    for j, (look, top) in enumerate(zip(found.looks, found.trial.upper, strict=False), 1):
        for k in np.flatnonzero((look.z > top).any(axis=1)).tolist():
            yield f"At analysis {j}, {spec.names[k]} beat {named(spec, look.z[k] > top)}."
        if (ranked := _by_rank(look)).any():
            yield f"At analysis {j}, the schedule had no place for {named(spec, ranked)}. {BY_RANK}"
        if look.onward.any() and (let_go := look.verdict.left & ~look.onward).any():
            yield (
                f"At analysis {j}, the committee dropped {named(spec, let_go)}, which no arm had "
                "been shown to beat."
            )
        if ranked.any() and (look.z[ranked][:, look.verdict.left] == 0).any():
            yield "That place was tied. It went to the arm that was kept, or else by lot."
    for (k, m), (j, contrast) in sorted(found.contrasts.items()):
        if found.trial.upper[j] < abs(contrast.z) <= found.limits[j]:
            yield (
                f"The interval for {spec.names[k]} v {spec.names[m]} includes no difference, as it "
                "allows for every pair, whichever arms are kept, and the test allows for less."
            )
    if needed and spec.calendar.counts_events:
        yield f"The next analysis needs {sum(needed):,} more events, in the open arms together."
    elif needed:
        counts = [
            f"{more:,} on {name}" for name, more in zip(spec.names, needed, strict=True) if more
        ]
        yield f"The next analysis needs more patients with an outcome: {listed(counts)}."


def _pipelines(spec: Spec, counts: Sequence[int]) -> Iterator[str]:
    if later := [f"{n:,} on {name}" for name, n in zip(spec.names, counts, strict=True) if n]:
        yield f"Patients from after their arm's last analysis are in no test: {listed(later)}."


def _departures(spec: Spec, found: PairFindings) -> Iterator[tuple[int, str]]:
    for j, look in enumerate(found.looks, 1):
        if not look.was_followed:
            said, done = (
                f"to go on with {named(spec, arms)}" if arms.any() else "to stop"
                for arms in (look.verdict.left & look.verdict.goes_on, look.onward)
            )
            yield j, f"At analysis {j} the rule said {said}, and the committee chose {done}."


def _doubts(setup: Setup, found: PairFindings, n: Any) -> Iterator[str]:
    if (held := found.guarantees[0]).basis == Basis.NONE:
        yield claims.statement(held)
    last, j = found.looks[-1].present, len(found.looks) - 1
    if not 1 / FAR < (share := n[last].sum() / np.array(setup.trial.n)[last, j].sum()) < FAR:
        yield f"Analysis {j + 1} has {share:.0%} of its planned size: check the data."
    if found.trial.upper[-1] == math.inf > setup.trial.upper[-1]:
        yield "At these sizes the interim analyses spend all of alpha: the last can claim nothing."
