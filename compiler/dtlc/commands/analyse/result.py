"""The result of an analysis."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import zip_longest
from typing import Any

from dtlc.commands.analyse.pvalues import TAIL
from dtlc.commands.results.base import Result, envelope
from dtlc.presentation.blocks import Block, Document, Figure, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import ABSENT, chance, listed, plural, small_chance, z_value
from dtlc.trial import wording
from dtlc.trial.datasets.account import describe
from dtlc.trial.spec import Spec
from dtlc.trial.wording import in_terms
from dtlc.version import VERSION


def figure(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.4g}"


@dataclass(frozen=True, kw_only=True)
class Analysis(Result):
    """Lists are by arm, or by analysis so far. `kept`, `superior` and `recommended` count from 1.

    `n`, `needed`, `missing` and `pipeline` go with `groups`, which has the control first.
    """

    analysis: int
    decision: str
    reasons: list[str]
    upper: list[float]
    upper_planned: list[float]
    lower: list[float] | None
    upper_ahead: list[float]
    z: list[list[float | None]]
    kept: list[int]
    superior: list[int]
    recommended: list[int]
    harmful: list[int] | None
    followed: bool
    groups: list[str]
    n: list[int] | None
    needed: list[int] | None
    events_needed: int | None
    missing: list[int]
    pipeline: list[int] | None
    fwer_bound: float | None
    fwer_is_proved: bool | None
    confidence: float
    measure: str
    null_value: float
    estimate: list[float | None]
    unbiased: list[float | None]
    unbiased_error: float
    interval: list[list[float] | None]
    simultaneous_interval: list[list[float] | None]
    repeated_p: list[float | None]
    conditional_power: list[dict[str, float] | None]
    conditional_power_error: float
    fingerprint: str
    rows: int
    read: dict[str, Any]
    trials: int | None
    notes: list[str]
    intersections: list[dict[str, Any]] | None = None
    n_for_power: int | None = None
    outcome: str | None = None
    _alerts: int = field(repr=False, compare=False)
    _spec: Spec = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        return envelope(
            "analyse", self._spec.given, {k: v for k, v in values.items() if v is not None}
        )

    def _illustrated(self) -> Document:
        return self._document(plots=True)

    def _document(self, plots: bool = False) -> Document:
        spec = self._spec
        title = f"analysis {self.analysis} of {spec.rule.analyses}"
        harm = len(self.harmful or ())
        blocks: list[Block] = [
            Heading(2, f"Decision: {self.decision}"),
            Notes([*self.notes[: self._alerts], *self.reasons[harm:], *self._needs()]),
            self._what_was_read(),
            Notes(describe(self.read), aside=True),
            self._statistics(),
            *self._conditional(),
            self._estimates(),
            *self._sets(),
        ]
        if plots:
            paths, forest = self._figures()
            blocks = [*blocks[:5], paths, *blocks[5:], forest]
        blocks[:0] = [Heading(2, line) for line in self.reasons[:harm]]
        blocks += [
            Notes(list(self._guarantees()), aside=True),
            Paragraph(self._origin(), aside=True),
        ]
        return Document(f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks)

    def _figures(self) -> tuple[Figure, Figure]:
        # matplotlib takes long to load, and only the HTML has plots.
        from dtlc.commands.analyse.plots import forest, paths
        from dtlc.presentation.plotting import inline_svg, plain_style

        spec, lower = self._spec, (self.lower or [])[: self._spec.rule.analyses - 1]
        endpoint = spec.early.endpoint if spec.early and self.outcome == "early" else spec.endpoint
        better = "higher" if endpoint.direction > 0 else "lower"
        with plain_style():
            first = paths(spec.names, self.z, self.upper + self.upper_ahead, lower)
            second = forest(
                spec.names,
                (self.estimate, self.unbiased),
                (self.simultaneous_interval, self.interval),
                self.null_value,
                f"{self.measure.capitalize()} ({better} is better)",
                self.measure.endswith("ratio"),
            )
        return (
            Figure(
                inline_svg(first, "paths"),
                "Each arm's z, between the boundaries. Those to come assume the planned sizes.",
            ),
            Figure(
                inline_svg(second, "forest"),
                "The estimates, with repeated (thick) and simultaneous (thin) intervals.",
            ),
        )

    def _needs(self) -> list[str]:
        if self.events_needed is not None:
            return [
                f"The next analysis needs {self.events_needed:,} more events, in the open "
                "groups together."
            ]
        more = [
            f"{n:,} on {name}" for name, n in zip(self.groups, self.needed or (), strict=False) if n
        ]
        return (
            [f"The next analysis needs more patients with an outcome: {listed(more)}."]
            if more
            else []
        )

    def _what_was_read(self) -> Table:
        def cell(value: Any) -> str:
            return (
                "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
            )

        groups = self.read["groups"]
        rows = [cells for group in groups if any((cells := [*map(cell, group.values())])[1:])]
        header = [key.upper() if key[:2] in ("sd", "se") else key.capitalize() for key in groups[0]]
        return Table("What was read", header, rows)

    def _statistics(self) -> Table:
        spec, analyses = self._spec, range(self.analysis)
        counts = [str(n) for n in self.n or []] or [""] * len(self.groups)
        controls = len(self.groups) - spec.arms
        rows = [
            [name, n, *[""] * (self.analysis + 1)]
            for name, n in zip(self.groups[:controls], counts, strict=False)
            if n
        ]
        for k, (name, n) in enumerate(zip(spec.names, counts[controls:], strict=True)):
            last = sum(z is not None for z in self.z[k])
            status = (
                "goes on"
                if k + 1 in self.kept
                else in_terms(spec, "superior")
                if k + 1 in self.superior
                else ""
            )
            status = status or (
                f"left at {last}"
                if last < self.analysis
                else "leaves"
                if self.kept
                else in_terms(spec, "not superior")
            )
            status += ", worse" * (k + 1 in (self.harmful or ()))
            rows.append([name, n, *("" if z is None else z_value(z) for z in self.z[k]), status])
        boundaries = {
            "Boundary": self.upper,
            "As planned": self.upper_planned,
            "Futility": self.lower,
        }
        if [*map(z_value, self.upper)] == [*map(z_value, self.upper_planned)]:
            del boundaries["As planned"]
        for label, boundary in boundaries.items():
            rows += [[label, "", *map(z_value, boundary), ""]] if boundary else []
        header = [
            "Group",
            spec.endpoint.unit.capitalize() if self.n else "",
            *(f"z at {j + 1}" for j in analyses),
            "Status",
        ]
        if self.pipeline and any(self.pipeline):
            header.insert(2, "Pipeline")
            for row, count in zip_longest(rows, self.pipeline):
                row.insert(2, str(count or ""))
        return Table("The statistics, and the boundaries at the sizes observed", header, rows)

    def _sets(self) -> list[Table]:
        if self.intersections is None:
            return []
        header = ["Arms", *(f"Boundary at {j + 1}" for j in range(self.analysis))]
        rows = [
            [
                ", ".join(map(str, one["arms"])),
                *("" if u is None else z_value(u) for u in one["upper"]),
                "" if one["conditional_error"] is None else small_chance(one["conditional_error"]),
                "yes" if one["rejected"] else "no",
            ]
            for one in self.intersections
        ]
        return [Table("The closed test's sets", [*header, "Conditional error", "Rejected"], rows)]

    def _conditional(self) -> list[Table]:
        rows = [
            [name, *map(chance, found.values())]
            for name, found in zip(self._spec.names, self.conditional_power, strict=True)
            if found
        ]
        labels = {
            "target": "All at the target",
            "observed": "As observed",
            "null": "At the margin" if self._spec.endpoint.origin else "No effect",
        }
        header = [labels[key] for key in next(filter(None, self.conditional_power), {})]
        caption = in_terms(self._spec, "Conditional power: the chance of being found superior")
        return [Table(caption, ["Arm", *header], rows)] if rows else []

    def _estimates(self) -> Table:
        def span(ends: list[float] | None) -> str:
            return ABSENT if ends is None else " to ".join(map(figure, ends))

        def p_value(p: float | None) -> str:
            if p is None:
                return ABSENT
            return "≥0.5" if p >= 0.5 and self._spec.sided == 1 else small_chance(p)

        rows = [
            [
                name,
                figure(self.estimate[k]),
                figure(self.unbiased[k]),
                span(self.interval[k]),
                span(self.simultaneous_interval[k]),
                p_value(self.repeated_p[k]),
            ]
            for k, name in enumerate(self._spec.names)
        ]
        header = [
            "Arm",
            "Plain",
            "Unbiased",
            "Repeated interval",
            "Simultaneous interval",
            "Repeated p",
        ]
        return Table(
            f"Estimates of the {self.measure}{f' ({self.outcome} outcome)' * bool(self.outcome)}, "
            "against the control",
            header,
            rows,
        )

    def _guarantees(self) -> Iterator[str]:
        spec, is_ratio = self._spec, self.measure.endswith("ratio")
        level, rate = f"{100 * self.confidence:.4g}%", spec.error_rate.upper()
        if spec.upper:
            yield (
                f"The boundaries given have a one-sided {rate} of {(1 - self.confidence) / 2:.3g} "
                "at the planned sizes. That is the level held here."
            )
        yield (
            "Plain: from all of an arm's data. It overstates an arm that was kept for looking good."
        )
        yield (
            f"Unbiased: right on average{' on the log scale' * is_ratio}, given which arms left "
            "when, "
            "and that the trial went on. An arm with one stage has none"
            + (
                f". Its numerical error is at most {self.unbiased_error:.0e}."
                if self.unbiased_error
                else "."
            )
        )
        yield (
            "Repeated interval: covers a given arm's effect at every analysis, with confidence "
            f"{level}, whatever is dropped."
        )
        if self.intersections is not None:
            yield from self._closed_guarantees(level)
            return
        yield (
            f"Simultaneous interval: covers all arms at once with confidence {level}, so it "
            "holds for the arm that won."
        )
        side = "one" if spec.sided == 1 else "two"
        yield (
            f"Repeated p: the {side}-sided {rate} at which the arm would just have crossed at its "
            "last analysis."
            + " The boundaries were solved for benefit, and harm is judged at their mirror image."
            * (spec.sided == 2)
            + f" Below {spec.sided * TAIL:g} it is an upper bound."
            * any(p is not None and p <= spec.sided * TAIL for p in self.repeated_p)
        )
        if self.fwer_is_proved is not None and spec.arms > 1:
            how = "proved" if self.fwer_is_proved else "found by search"
            yield f"The FWER is held at its worst effects for these sizes, which are {how}."
        yield "Error rates and intervals assume that no size was chosen in view of the results."
        if None in self.interval:
            yield "An analysis with no efficacy boundary gives no interval and no p."
        if spec.early:
            yield (
                "With an early outcome there is no unbiased estimate and no conditional power, as "
                "both would rest on the correlation."
            )
        elif self.kept:
            ahead = listed([z_value(z) for z in self.upper_ahead])
            yield (
                "Conditional power is at the planned sizes, with boundaries to come of "
                f"{ahead}. Its error is about {max(self.conditional_power_error, 1e-9):.0e}."
            )
        if self.trials:
            yield (
                f"The FWER behind the last boundary and the p-values comes from {self.trials:,} "
                "simulated trials."
            )
        if not spec.endpoint.log_scale:
            yield (
                "All of these take the standard errors as known, which is a normal "
                "approximation if they were estimated."
            )
        else:
            yield (
                "All of these, and the boundaries, rest on a normal approximation. The "
                "intervals invert the test itself."
            )
        yield from self.notes[self._alerts :]

    def _closed_guarantees(self, level: str) -> Iterator[str]:
        yield (
            "Simultaneous interval: at the boundaries of the set of all arms. If the trial kept to "
            f"its plan, it covers all arms at once with confidence {level}."
        )
        yield f"{wording.CLOSED} It gives no p-value, and rests on a normal approximation."
        yield (
            "The intervals and the unbiased estimate hold only if no size was chosen in view of "
            "the results."
        )
        if self.kept:
            sizes = (
                "the sizes to come that were given"
                if self._spec.data.n_to_come
                else "the planned sizes"
            )
            yield (
                f"Conditional power is at {sizes}, and the highest boundaries of the sets that "
                "hold "
                "the arm, so it is cautious where several arms go on. Those of all the arms are "
                f"{listed([z_value(z) for z in self.upper_ahead])}."
            )
        if self.trials:
            yield (
                f"Some sets' errors come from {self.trials:,} simulated trials, with a standard "
                f"error of {(self._spec.alpha / self.trials) ** 0.5:.1e} at alpha."
            )
        yield from self.notes[self._alerts :]

    def _origin(self) -> str:
        return (
            f"{wording.describe_rule(self._spec)} Analysed by dtlc {VERSION}, from "
            f"{plural(self.rows, 'row')} "
            f"of {self.read['source']}, with the SHA-256 fingerprint {self.fingerprint}."
        )
