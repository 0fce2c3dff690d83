"""The result of an analysis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import zip_longest
from typing import Any

from dtlc.commands.analyse import committee
from dtlc.commands.analyse.committee import Quote, in_units, span, with_unit
from dtlc.commands.analyse.pvalues import TAIL
from dtlc.commands.results.base import Result, envelope
from dtlc.presentation.blocks import Block, Document, Figure, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import ABSENT, chance, listed, plural, small_chance, z_value
from dtlc.runtime.arrays import Array
from dtlc.trial import wording
from dtlc.trial.datasets.account import describe
from dtlc.trial.spec import Spec
from dtlc.trial.wording import in_terms
from dtlc.version import VERSION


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
    plain_interval: list[list[float] | None]
    final_p: list[float | None]
    median_unbiased: list[float | None]
    final_interval: list[list[float] | None]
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
    _went_on: list[list[bool]] = field(repr=False, compare=False)
    _departures: list[str] = field(repr=False, compare=False)
    _curves: list[tuple[Array, Array]] = field(repr=False, compare=False)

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
        paths, forest, curves = self._figures() if plots else ([], [], [])
        blocks: list[Block] = [
            *(Heading(2, line) for line in self.reasons[:harm]),
            Heading(1, f"Decision: {self.decision}"),
            Notes([*self.notes[: self._alerts], *self.reasons[harm:], *self._needs()]),
            Heading(1, "Results so far" if self.kept else "Results"),
            self._what_was_read(),
            *curves,
            self._headline(),
            Paragraph(f"Quote these figures. {committee.allowances(spec, self._quotes())}".strip()),
            *forest,
            *(() if self.kept else (Heading(1, "For a paper"), Paragraph(self._paragraph()))),
            Heading(1, "For the statistician"),
            Notes(describe(self.read), aside=True),
            self._statistics(),
            *paths,
            *self._conditional(),
            *self._estimates(),
            *self._sets(),
            Notes(list(self._guarantees()), aside=True),
            Paragraph(self._origin(), aside=True),
        ]
        return Document(f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks)

    @property
    def _level(self) -> str:
        return f"{100 * self.confidence:.4g}%"

    @property
    def _better(self) -> str:
        spec = self._spec
        endpoint = spec.early.endpoint if spec.early and self.outcome == "early" else spec.endpoint
        return f"{'higher' if endpoint.direction > 0 else 'lower'} is better"

    def _quotes(self) -> list[Quote]:
        """For each arm, the figures that go best with the decision."""
        is_joint = self._spec.error_rate == "fwer" and self._spec.arms > 1
        kind = "simultaneous" if is_joint else "repeated"
        adjusted = self.simultaneous_interval if is_joint else self.interval
        options = [
            (
                Quote(self.median_unbiased[k], self.final_interval[k], "final", self.final_p[k]),
                Quote(estimate, adjusted[k], kind, self.repeated_p[k]),
                Quote(estimate, self.plain_interval[k], "plain", None),
            )
            for k, estimate in enumerate(self.estimate)
        ]
        return [next((one for one in row if one.interval), row[-1]) for row in options]

    def _headline(self) -> Table:
        rows = [
            [
                name,
                in_units(self.measure, one.estimate, 3),
                span(self.measure, one.interval, 3),
                one.kind,
                self._status(k),
            ]
            for k, (name, one) in enumerate(zip(self._spec.names, self._quotes(), strict=True))
        ]
        early = ", on the early outcome" * (self.outcome == "early")
        caption = f"The {with_unit(self.measure)} against the control{early}: {self._better}"
        return Table(
            caption, ["Arm", "Estimate", f"{self._level} interval", "Kind", "Status"], rows
        )

    def _paragraph(self) -> str:
        """What the CONSORT extension for adaptive designs asks of a trial's results."""
        spec, pairs = self._spec, zip(self.estimate, self.plain_interval, strict=True)
        plain = [Quote(estimate, ends, "plain", None) for estimate, ends in pairs]
        counts = [f"{n:,} on {name}" for name, n in zip(self.groups, self.n or (), strict=False)]
        found = [spec.names[k - 1] for k in self.superior]
        verdict = f" {'were' if len(found) > 1 else 'was'} found {in_terms(spec, 'superior')}."
        parts = [
            committee.design_words(spec),
            committee.course(spec, self._went_on),
            *["The rule was followed at every analysis."] * self.followed,
            *self._departures,
            f"The {spec.endpoint.unit} analysed were {listed(counts)}." if counts else "",
            listed(found or ["No arm"]) + verdict,
            *self.reasons[: len(self.harmful or ())],
            committee.results(spec, self.measure, self._level, self._quotes(), plain),
        ]
        return " ".join(filter(None, parts))

    def _figures(self) -> tuple[list[Figure], list[Figure], list[Figure]]:
        # matplotlib takes long to load, and only the HTML has plots.
        from dtlc.commands.analyse.plots import forest, kaplan_meier, paths
        from dtlc.presentation.plotting import inline_svg, plain_style

        spec, lower = self._spec, (self.lower or [])[: self._spec.rule.analyses - 1]
        quotes, curves = self._quotes(), []
        scale = 100 if self.measure == committee.RATES else 1
        with plain_style():
            first = paths(
                spec.names, self.z, self.upper + self.upper_ahead * bool(self.kept), lower
            )
            second = forest(
                spec.names,
                [one.estimate for one in quotes],
                [one.interval for one in quotes],
                self.null_value,
                f"{with_unit(self.measure).capitalize()}: {self._better}",
                None if self.measure.endswith("ratio") else scale,
            )
            if self._curves:
                unit = "Months" if "most months" in self.read["groups"][0] else "Time"
                third = inline_svg(kaplan_meier(self.groups, self._curves, unit), "survival")
                curves = [Figure(third, "Kaplan-Meier curves, each at its group's last analysis.")]
        ahead = " Those to come assume the planned sizes." * bool(self.kept)
        return (
            [Figure(inline_svg(first, "paths"), f"Each arm's z, and the boundaries.{ahead}")],
            [
                Figure(
                    inline_svg(second, "forest"), "The estimates and intervals of the table above."
                )
            ],
            curves,
        )

    def _status(self, k: int) -> str:
        last, spec = sum(z is not None for z in self.z[k]), self._spec
        if k + 1 in self.kept:
            status = "goes on"
        elif k + 1 in self.superior:
            status = in_terms(spec, "superior")
        elif last < self.analysis:
            status = f"left at {last}"
        else:
            status = "leaves" if self.kept else in_terms(spec, "not superior")
        return status + ", worse" * (k + 1 in (self.harmful or ()))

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
            rows.append(
                [name, n, *("" if z is None else z_value(z) for z in self.z[k]), self._status(k)]
            )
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

    def _estimates(self) -> list[Table]:
        def p_value(p: float | None) -> str:
            if p is None:
                return ABSENT
            return "≥0.5" if p >= 0.5 and self._spec.sided == 1 else small_chance(p)

        points, spans = partial(in_units, self.measure), partial(span, self.measure)
        outcome = f", {self.outcome} outcome" * bool(self.outcome)
        tables: dict[str, dict[str, Iterable[str]]] = {
            f"Estimates of the {with_unit(self.measure)}{outcome}": {
                "Plain": map(points, self.estimate),
                "Plain interval": map(spans, self.plain_interval),
                "Unbiased": map(points, self.unbiased),
            },
            "Intervals that allow for the analyses": {
                "Repeated interval": map(spans, self.interval),
                "Simultaneous interval": map(spans, self.simultaneous_interval),
                "Repeated p": map(p_value, self.repeated_p),
            },
        }
        if any(self.final_interval):
            tables["Final inference, by the stagewise ordering"] = {
                "Median-unbiased": map(points, self.median_unbiased),
                "Final interval": map(spans, self.final_interval),
                "Final p": (ABSENT if p is None else small_chance(p) for p in self.final_p),
            }
        return [
            Table(
                caption, ["Arm", *columns], [*zip(self._spec.names, *columns.values(), strict=True)]
            )
            for caption, columns in tables.items()
        ]

    def _guarantees(self) -> Iterator[str]:
        spec, is_ratio = self._spec, self.measure.endswith("ratio")
        level, rate = f"{100 * self.confidence:.4g}%", spec.error_rate.upper()
        if spec.upper:
            yield (
                f"The boundaries given have a one-sided {rate} of {(1 - self.confidence) / 2:.3g} "
                "at the planned sizes. That is the level held here."
            )
        yield (
            "Plain: from all of an arm's data, as if there were one arm and one analysis. It "
            "overstates an arm that was kept for looking good."
        )
        if any(self.final_interval):
            yield (
                "Final: by the stagewise ordering (Tsiatis, Rosner and Mehta, 1984). The interval "
                f"covers the arm's effect with confidence {level} or more, and the estimate is as "
                "likely to be too high as too low. A stop for futility that is not binding makes "
                "both approximate."
            )
        yield (
            "Unbiased: the UMVCUE (after Cohen and Sackrowitz, 1989). It is right on average"
            f"{' on the log scale' * is_ratio}, given which arms left when and that the trial "
            "reached this analysis, but not given that it stopped here. An arm with one stage "
            "has none"
            + (
                f". Its numerical error is at most {self.unbiased_error:.0e}."
                if self.unbiased_error
                else "."
            )
        )
        yield (
            "Repeated interval (Jennison and Turnbull, 1989): covers a given arm's effect at "
            "every analysis, with confidence "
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
            yield "An analysis with no efficacy boundary gives only a plain interval, and no p."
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
