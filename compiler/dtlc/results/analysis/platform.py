"""The analysis of a platform: one table of its arms, and then each arm's own part."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from dtlc.errors import caution
from dtlc.inference.findings import ArmEstimates
from dtlc.inference.platform import ArmCourse, PlatformFindings
from dtlc.planning.setup import Setup
from dtlc.presentation.blocks import Block, Document, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import ABSENT, listed, plural, z_value
from dtlc.results import guarantees as words
from dtlc.results import wording
from dtlc.results.analysis import committee, tables
from dtlc.results.analysis.reasons import Reasons
from dtlc.results.analysis.result import Analysis, ArmPart, alerts_in, part_of
from dtlc.results.analysis.telling import analysis_of
from dtlc.results.analysis.verdict import no_winner
from dtlc.trial.data.account import account
from dtlc.trial.periods import TrialPeriods
from dtlc.trial.spec import Spec

BY_ARM = (
    *(one.name for one in fields(ArmEstimates) if str(one.type).startswith("list")),
    "conditional_power",
)


@dataclass(frozen=True, kw_only=True)
class PlatformAnalysis(Analysis):
    """`analysis` is the trial's period. In `z` and the boundaries, analyses are each arm's own."""

    joins: list[float]
    """As the arms did open, or now can."""
    concurrent_controls: list[int | None]
    pairwise_level: list[float]
    fwer: float
    _arms: list[Analysis | None] = field(repr=False, compare=False)
    _as_planned: Spec = field(repr=False, compare=False)

    def _planned(self) -> Spec:
        return self._as_planned

    def _document(self, plots: bool = False) -> Document:
        spec, title = self._spec, f"period {self.analysis}"
        lead = (
            f"The platform had {plural(spec.arms, 'active arm')}, each compared with its "
            f"concurrent controls only. {words.claim(self._guarantees[0])}"
        )
        departed = {one["analysis"]: "" for one in self.departures or () if one["departure"]}
        lead = " ".join([lead, *Reasons(spec.data.reasons, departed, step="period").remarks()])
        parts = {k: part_of(own, plots, lead) for k, own in enumerate(self._arms) if own}
        quotes, (first, *_) = [part.quote for part in parts.values()], parts.values()
        blocks: list[Block] = [
            *(Heading(2, line) for line in self.reasons[: self._headlines]),
            Heading(1, f"Decision: {self.decision}"),
            Notes([*self.notes[: self._alerts], *self.reasons[self._headlines :], first.direction]),
            Heading(1, "Results so far" if self.kept else "Results"),
            self._overview(parts),
            Paragraph(self._key(committee.allowances(spec, quotes, self._guarantees[-1]))),
            Heading(1, "What is guaranteed"),
            Notes(words.describe(self._guarantees)),
        ]
        for k, part in parts.items():
            # An arm's own decision to go on, its first block, does not stand once the trial ends.
            blocks += [Heading(1, spec.names[k]), *part.blocks[self._is_cut_short(k) :]]
        lines = dict.fromkeys(line for part in parts.values() for line in part.legend)
        notes = [line for line in lines if not line.startswith("Simultaneous")]
        blocks += [Heading(1, "Notes"), Notes([*notes, *self.notes[self._alerts :]], aside=True)]
        blocks.append(Paragraph(self._origin(), aside=True))
        return Document(f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks)

    def _is_cut_short(self, k: int) -> bool:
        own = self._arms[k]
        return own is not None and bool(own.kept) and not self.kept

    def _overview(self, parts: Mapping[int, ArmPart]) -> Table:
        spec, rows = self._spec, []
        for k, part in parts.items():
            z, controls = [z for z in self.z[k] if z is not None], self.concurrent_controls[k]
            cells = [f"{len(z)} of {spec.rule.analyses}", f"{controls:,}" if controls else ABSENT]
            *figures, status = part.headline[1:]
            status = "ends with the trial" if self._is_cut_short(k) else status
            p = tables.p_value(spec, part.quote.p)
            rows.append([spec.names[k], *cells, z_value(z[-1]), *figures, p, status])
        measure = committee.with_unit(self.measure).capitalize()
        header = ["Arm", "Analysis", "Concurrent controls", "z", measure]
        header += [f"{100 * self.confidence:.4g}% interval", "Kind", "Pairwise p", "Status"]
        return Table("Each arm at its latest analysis", header, rows)

    def _key(self, allowances: str) -> str:
        spec, level = self._spec, self._spec.sided * max(self.pairwise_level)
        held = f"Each arm holds a pairwise level of {level:.3g}, against which its p is read"
        cause = ", so that together they hold the FWER" if spec.error_rate == "fwer" else ""
        return (
            "Each arm is compared, within periods, with the controls recruited while it was open. "
            f"{held}{cause}. {allowances} Under an arm's name below, the trial is that arm and "
            "its controls."
        )


def platform_analysis(
    spec: Spec,
    planned: Spec,
    setup: Setup,
    periods: TrialPeriods,
    found: PlatformFindings,
    opened: Sequence[str],
) -> PlatformAnalysis:
    """`planned` and `setup` are the plan's, so that the result can serve as the trial file."""
    setup = setup._replace(trial=replace(setup.trial, joins=planned.joins or (0,) * planned.arms))
    sheet, (*arms,) = periods.sheet, (_told(course, periods) for course in found.arms)
    reported = [own for own in arms if own]
    first, longest = reported[0], max(reported, key=lambda own: own.analysis)
    ends = [own is not None and not own.kept for own in arms]
    is_over = all(ends) or (any(own.superior for own in reported) and not spec.ends_arm_by_arm)

    def each(name: str, index: int = 0, absent: Any = None) -> list[Any]:
        return [(getattr(own, name, None) or [absent] * 2)[index] for own in arms]

    def padded(rows: Sequence[Sequence[float | None] | None]) -> list[list[float | None]]:
        return [[*(row or ()), *[None] * (longest.analysis - len(row or ()))] for row in rows]

    def numbers(name: str) -> list[int]:
        return [k + 1 for k, own in enumerate(arms) if own and getattr(own, name)]

    def with_control(name: str) -> list[int]:
        return [max(each(name, 0, 0)), *each(name, 1, 0)]

    why = Reasons(spec.data.reasons, _departures(found, arms), step="period")
    why.check(periods.count)
    changes = [*_changes(spec, setup, found)]
    # An arm that opened off its plan is a departure too, though of no one period.
    alerts = [*opened, *map(caution, changes or why.doubts())]
    for name, own in zip(spec.names, arms, strict=True):
        alerts += [_about(name, line) for line in alerts_in(own)] if own else []
    alerts = [*dict.fromkeys(alerts)]
    notes = dict.fromkeys(line for own in reported for line in own.notes[len(alerts_in(own)) :])
    waiting = [
        periods.patients_after(k, one.stay.ends[own.analysis - 1] if own else 0)
        for k, (one, own) in enumerate(zip(found.arms, arms, strict=True))
    ]
    controls, is_fwer = each("n"), spec.error_rate == "fwer"
    if spec.calendar.counts_events and periods.has_patients:
        controls = [one.found and _controls_in(one) for one in found.arms]
    going = [one.found for one, has_ended in zip(found.arms, ends, strict=True) if not has_ended]
    is_hopeless = not is_over and all(one and one.caveats.is_hopeless for one in going)
    headlines = [no_winner(spec, bool(numbers("superior")))] if is_hopeless else []
    figures: dict[str, Any] = {one.name: getattr(longest, one.name) for one in fields(Analysis)}
    figures |= {name: each(name) for name in BY_ARM}
    figures |= {
        "analysis": periods.count,
        "decision": "stop" if is_over else "continue",
        "confidence": min(own.confidence for own in reported),
        "simultaneous_interval": each("interval") if is_fwer else [None] * spec.arms,
        "z": padded(each("z")),
        "upper_by_arm": padded([own.upper if own else None for own in arms]),
        "kept": [
            k + 1 for k, one in enumerate(found.arms) if one.stay.ends and not (ends[k] or is_over)
        ],
        **{name: numbers(name) for name in ("superior", "recommended")},
        "harmful": numbers("harmful") if spec.sided == 2 else None,
        "followed": all(own.followed for own in reported),
        "groups": spec.groups.names,
        "n": first.n and with_control("n"),
        "pipeline": first.n and [0, *waiting],
        "needed": with_control("needed") if any(each("needed")) else None,
        "missing": with_control("missing"),
        "events_needed": None,
        "fwer_bound": found.fwer_bound,
        "fwer_is_proved": found.guarantees[0].has_proof if is_fwer else None,
        "trials": found.trials,
        "_headlines": len(headlines),
        "reasons": [
            *headlines,
            *_decisions(spec, found, arms, is_over),
            *why.remarks(),
            *why.lacking(),
            *_waiting(spec, waiting, periods),
        ],
        "departures": why.figures(),
        "notes": [*alerts, *notes],
        "plan": {key: value for key, value in setup.figures(spec).items() if value is not None},
        "rows": len(sheet.rows),
        "read": account(
            sheet,
            spec.groups.names,
            {"rows": np.bincount(periods.group, minlength=spec.arms + 1) * 1.0},
            0,
        ),
        "_alerts": len(alerts),
        "_spec": spec,
        "_guarantees": found.guarantees,
    }
    return PlatformAnalysis(
        **figures,
        joins=[one.stay.joins for one in found.arms],
        concurrent_controls=controls,
        pairwise_level=[one.spec.alpha for one in found.arms],
        fwer=found.fwer,
        _arms=arms,
        _as_planned=planned,
    )


def _told(course: ArmCourse, periods: TrialPeriods) -> Analysis | None:
    if course.found is None:
        return None
    setup = Setup(course.plan, [*map(round, course.plan.n[0])], [], course.spec.nominal)
    given, looks = Reasons(course.spec.data.reasons, {}), course.found.history.looks
    ends = zip(course.stay.ends, looks, strict=False)
    own = tuple("" if look.was_followed else given.at(period) for period, look in ends)
    return analysis_of(course.spec.with_data(reasons=own), setup, periods.whole, course.found, [])


def _departures(found: PlatformFindings, arms: Sequence[Analysis | None]) -> dict[int, str]:
    lines: dict[int, list[str]] = {}
    for course, own in zip(found.arms, arms, strict=True):
        for one in (own.departures if own else None) or ():
            period = course.stay.ends[one["analysis"] - 1]
            lines.setdefault(period, []).append(f"{course.spec.names[0]}: {one['departure']}")
    return {period: " ".join(lines[period]) for period in sorted(lines)}


def _controls_in(course: ArmCourse) -> int:
    assert course.found is not None
    rows = course.found.history.records.rows
    assert rows is not None
    seen = rows.at(course.found.findings.analysis - 1)
    return int(np.count_nonzero(seen.group == 0))


def _about(name: str, line: str) -> str:
    return line if line.startswith(f"{name} ") else f"{name}: {line}"


def _waiting(spec: Spec, counts: Sequence[int], periods: TrialPeriods) -> Iterator[str]:
    later = [f"{n:,} on {name}" for name, n in zip(spec.names, counts, strict=True) if n]
    if later and periods.has_patients:
        yield f"Patients from after their arm's latest analysis are in no test: {listed(later)}."


def _changes(spec: Spec, setup: Setup, found: PlatformFindings) -> Iterator[str]:
    moved = []
    for k, (name, arm) in enumerate(zip(spec.names, found.arms, strict=True)):
        verb = "can now open" if arm.stay.first is None else "opened"
        if k >= len(setup.trial.joins):
            moved.append(f"{name} was not in the plan, and changes no other arm's test")
        elif abs(arm.stay.joins - setup.trial.joins[k]) > 1e-6:
            moved.append(
                f"{name} {verb} after {arm.stay.joins:.2g} stages, and not {setup.trial.joins[k]:g}"
            )
    is_above = spec.error_rate == "fwer" and not spec.upper and found.fwer > spec.nominal * 1.001
    if is_above and not moved and found.fwer > spec.nominal * 1.02:
        moved.append("The arms' sizes, sds or courses are not those planned")
    if moved:
        yield (
            f"{'; '.join(moved)}. As the trial stands, the one-sided FWER is {found.fwer:.4g}"
            f"{f', which is above {spec.alpha:g}' if is_above else ''}."
        )


def _decisions(
    spec: Spec, found: PlatformFindings, arms: Sequence[Analysis | None], is_over: bool
) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for name, course, own in zip(spec.names, found.arms, arms, strict=True):
        if own is None:
            status = "Not yet due for an analysis" if course.stay.ends else "Not yet open"
        elif own.harmful:
            status = "Found worse than the control"
        elif own.kept:
            status = "Ending with the trial" if is_over else "Going on"
        else:
            status = f"{'Found' if own.superior else 'Left, and not'} {wording.superior(spec)}"
        groups.setdefault(status, []).append(name)
    ordered = sorted(groups.items(), key=lambda pair: "worse" not in pair[0])
    yield from (f"{status}: {listed(names)}." for status, names in ordered)
    if not is_over:
        left = sum(own is None or bool(own.kept) for own in arms)
        yield f"The control goes on recruiting, for {plural(left, 'arm')}."
