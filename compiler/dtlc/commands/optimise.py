"""dtlc optimise."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from dtlc.commands.design import design_trial, open_design
from dtlc.commands.opening import open_trial
from dtlc.engines.corrected import NO_CORRECTION
from dtlc.engines.door import engine_for
from dtlc.engines.goals import sketch
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError, DtlcWarning, LimitError, caution
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.descent import COST, Descent, Found, Limits
from dtlc.planning.design import find_setup
from dtlc.planning.space import DesignSpace, Point
from dtlc.progress import announce
from dtlc.results.design import Design
from dtlc.results.optimum import Coverage, Optimum, cost_of
from dtlc.results.trials import alerts_of, open_totals, setup_of
from dtlc.runtime.searches.boundaries import probit
from dtlc.trial.gathering import names_under, read_settings
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.declaring import Topic
from dtlc.trial.settings.layout import count_analyses, count_arms
from dtlc.trial.settings.readers import weights as read_weights
from dtlc.trial.settings.rule_choice import rule_class
from dtlc.trial.settings.trial_files import open_file
from dtlc.trial.settings.values import word
from dtlc.trial.spec import Spec

Schedule = tuple[int, ...]
ALL_SCHEDULES = 21
"""Up to this many are each tried. Among more, the search climbs from neighbour to neighbour."""
SCREENING_STEPS, CLOSE = 8, 1.02
FRONT = (0.0, 0.2, 0.4, 0.65, 1.0)
"""The weights of the maximum size, against the expected one."""
PASSES = 60


@keeps_inputs
def optimise(file: FilePath | None = None, /, **settings: Any) -> Optimum:
    """Search what the settings leave free for the smallest trial of their error rate and power.

    `futility="auto"` gives a drop-the-loser rule a futility boundary, and searches that too.
    """
    seeks_futility = word(settings.get("futility", "")) == "auto"
    typed: dict[str, Any] = {**settings, **({"futility": "zero"} if seeks_futility else {})}
    opened = open_file(file)
    if isinstance(saved := opened.figures.get("search"), dict):
        seeks_futility |= saved.get("futility") == "auto" and "futility" not in typed
        saved = saved | ({"futility": "zero"} if saved.get("futility") == "auto" else {})
        best = open_trial(opened, {"rule_file": settings.get("rule_file")}, "optimise").given
        standing = {key: best[key] for key in best.keys() - dict(opened.settings).keys()}
        opened, typed = open_file(None), standing | read_settings(list(saved.items())) | typed
    given = open_design(opened, typed, "optimise").given
    if not rule_class(given).has_control:
        raise DtlcError("optimise needs a rule with a control: use design and compare.")
    if any(given.get("joins", ())):
        raise DtlcError(
            "optimise moves the analyses, and with them the arms' openings, so it does not take "
            "joins: remove that, or use design and compare."
        )
    search = Search(given, seeks_futility)
    return search.run(given | ({"futility": "auto"} if seeks_futility else {}))


optimize = optimise


class Search:
    def __init__(self, given: Mapping[str, Any], seeks_futility: bool) -> None:
        weights = read_weights(given.get("minimise", Spec.minimise))
        self.weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
        self.limits = Limits(
            given.get("max_n", math.inf), given.get("smallest_stage"), "timing" not in given
        )
        left_out = {*names_under(Topic.SEARCH), *names_under(Topic.GIVEN, "optimise")}
        self.given = {key: value for key, value in given.items() if key not in left_out}
        self.has_schedules = (
            "schedule" in rule_class(given).parameters() and "schedule" not in given
        )
        if "schedule" in given and given.get("stages", 0) == len(given["schedule"]):
            del self.given["stages"]
        if self.has_schedules:
            arms = count_arms(given)
            stages = count_analyses(given, min(arms, 3))
            self.given.pop("stages", None)
            self.given["schedule"] = tuple(
                np.geomspace(arms, 1, stages).round().astype(int).tolist()
            )
        self.spec = spec = resolve(self.given)
        if spec.reads.selections or spec.reads.early_n:
            raise DtlcError(
                "optimise cannot search a trial with early_n, or one that selects early and has a "
                "calendar or looks at survival: design it with a few values of early_n instead."
            )
        self.start = _designed(spec, "Designing the start")
        early = open_totals(self.start)[: spec.reads.uncounted(spec.rule.analyses)]
        self.limits = replace(self.limits, interim=tuple(early))
        rule, is_set = spec.rule, given.keys() & {"boundary", "upper"}
        has_futility = (
            rule.futility and rule.analyses > 1 and (seeks_futility or "futility" not in given)
        )
        self.first = Point(
            tuple(map(float, self.start.n)),
            None if "control_ratio" in given else 1.0,
            None if is_set or not spec.stop_at else 0.1,
            (0.0,) * (rule.analyses - 1) if has_futility else None,
            min(max(self.start.upper[-1], 0.5), 8.0)
            if not spec.boundary.startswith("spend-")
            else -probit(self.start.pwer),
        )
        # What can be integrated stands in for the rest, with the variance that gives its size.
        self.inflation = 1.0
        self.nominal = setup_of(self.start).nominal
        self.is_integrated = not (self.start.trials or spec.outcomes.sums or spec.test.is_stagewise)
        if not self.is_integrated or setup_of(self.start).correction != NO_CORRECTION:
            rough = find_setup(spec.integrable.at_level(self.nominal))
            self.inflation = math.sqrt(self.start.n[-1] / rough.n[-1])
        self.spaces: dict[Schedule | None, DesignSpace] = {}

    def settings_for(self, schedule: Schedule | None) -> dict[str, Any]:
        return self.given | ({} if schedule is None else {"schedule": schedule})

    def descent(
        self, schedule: Schedule | None, weights: Mapping[str, float], limits: Limits | None = None
    ) -> Descent:
        if schedule not in self.spaces:
            spec = resolve(self.settings_for(schedule)).integrable.at_level(self.nominal)
            like = sketch(spec)
            sds = [sd * self.inflation for sd in spec.sd]
            like = replace(like, sd_control=sds[0], sd=tuple(sds[1:]))
            problem = replace(Problem.of(spec), tolerance=1e-5)
            engine = engine_for(problem, Job(PASSES, like), quietly=True)
            if engine.trials:
                raise LimitError(
                    f"optimise needs exact integration, and {spec.rule} is past its limit or "
                    "set to "
                    "be simulated: use fewer stages or arms, and leave method out."
                )
            self.spaces[schedule] = DesignSpace(spec, engine, like)
        return Descent(self.spaces[schedule], limits or self.limits, weights)

    def screen(self) -> dict[Schedule | None, Found]:
        """A few steps of descent on each schedule that is worth a look."""
        first = self.spec.rule.schedule if self.has_schedules else None
        found = {first: self.descent(first, self.weights).smooth(self.first, SCREENING_STEPS)}
        while first is not None:
            leader = min(found, key=lambda schedule: getattr(found[schedule], "cost", math.inf))
            if not (waiting := [s for s in _candidates(leader or first) if s not in found]):
                break
            for i, schedule in enumerate(waiting):
                announce(f"Trying the schedule {':'.join(map(str, schedule))}", i / len(waiting))
                try:
                    found[schedule] = self.descent(schedule, self.weights).smooth(
                        self.first, SCREENING_STEPS
                    )
                except DtlcError:
                    found[schedule] = None
        ranked = sorted(((s, f) for s, f in found.items() if f), key=lambda pair: pair[1].cost)
        return dict(ranked) or {first: Found(math.inf, self.first)}

    def finish(
        self, weights: Mapping[str, float], starts: Mapping[Schedule | None, Found], rounds: int
    ) -> Design | None:
        """The best of some schedules, in whole patients, designed afresh at full accuracy."""
        limits = self.limits
        for _ in range(4):
            options = []
            for schedule, start in starts.items():
                descent = self.descent(schedule, weights, limits)
                if found := descent.smooth(start.point):
                    options.append((found, schedule))
            if not options:
                return None
            least, wholes = min(found.cost for found, _ in options), []
            for found, schedule in options:
                # Rounding costs a small trial enough to change the order of close schedules.
                if found.cost < least + 3 * (rounds > 0) or found.cost == least:
                    whole = self.descent(schedule, weights, self.limits).whole(found.point, rounds)
                    wholes += [(whole, schedule)] if whole else []
            if wholes:
                whole, schedule = min(wholes, key=lambda pair: COST(pair[0]))
                timing = (
                    {"timing": tuple(map(round, whole.point.sizes))} if limits.free_timing else {}
                )
                settings = self.settings_for(schedule) | timing | whole.point.settings()
                # A candidate that cannot be built is the search's own fault, and not the user's.
                with suppress(DtlcError):
                    if self.allows(design := _designed(resolve(settings), "Checking")):
                        return design
            tighter = limits.max_n * (0.998 if self.is_integrated else 0.99) - 1
            limits = replace(
                limits,
                max_n=tighter,
                smallest_stage=limits.smallest_stage and limits.smallest_stage + 1,
            )
        return None

    def allows(self, design: Design) -> bool:
        least = min(after - before for before, after in pairwise([0, *design.n]))
        early = zip(open_totals(design), self.limits.interim, strict=False)
        return (
            cost_of(design, {"max-n": 1}) <= self.limits.max_n
            and least >= (self.limits.smallest_stage or 0)
            and all(total <= most for total, most in early)
        )

    def run(self, asked: Mapping[str, Any]) -> Optimum:
        screened = self.screen()
        least = next(iter(screened.values())).cost
        close = dict([pair for pair in screened.items() if pair[1].cost <= CLOSE * least][:3])
        announce("Refining")
        designs = [self.finish(self.weights, close, 8)]
        expected = {name: w for name, w in self.weights.items() if name != "max-n" and w} or {
            "lfc": 1.0
        }
        expected = {name: weight / sum(expected.values()) for name, weight in expected.items()}
        shares = FRONT[:: 2 if self.start.trials else 1]
        for i, share in enumerate(shares):
            announce("Tracing the front", i / len(shares))
            weights = {name: (1 - share) * w for name, w in expected.items() if share < 1} | (
                {"max-n": share} if share else {}
            )
            if weights != self.weights:
                designs.append(self.finish(weights, dict(list(screened.items())[:2]), 0))
        allowed = [d for d in (*designs, self.start) if d is not None and self.allows(d)]
        if not allowed:
            raise DtlcError(
                "No design that the search found is within its limits: raise max_n, lower "
                "smallest_stage, or leave more settings free."
            )
        best = min(allowed, key=lambda design: cost_of(design, self.weights))
        for alert in alerts_of(best):
            caution(alert)
        free = {
            "schedule": self.has_schedules and self.spec.arms > 1 and self.spec.rule.analyses > 1,
            "timing": self.limits.free_timing and self.spec.rule.analyses > 1,
            "control_ratio": self.first.ratio is not None,
            "boundary": self.first.shape is not None,
            "futility": self.first.futility is not None,
        }
        coverage = Coverage(
            [name for name, is_free in free.items() if is_free],
            [list(schedule) for schedule in self.spaces if schedule],
            sum(space.evaluations for space in self.spaces.values()),
        )
        return Optimum(
            best, self.start, _front(allowed, expected), self.weights, coverage, expected, asked
        )


def _designed(spec: Spec, task: str) -> Design:
    """Its warnings stay in its notes: only the best design's are raised."""
    with warnings.catch_warnings(action="ignore", category=DtlcWarning):
        return design_trial(spec, task)


def _candidates(schedule: Schedule) -> Iterator[Schedule]:
    arms, stages = schedule[0], len(schedule)
    if math.comb(arms + stages - 2, stages - 1) <= ALL_SCHEDULES:
        yield from (
            (arms, *rest) for rest in combinations_with_replacement(range(arms, 0, -1), stages - 1)
        )
        return
    for j in range(1, stages):
        for count in sorted(
            {schedule[j] - 1, schedule[j] + 1, schedule[j] // 2, min(2 * schedule[j], arms)}
        ):
            other = (*schedule[:j], count, *schedule[j + 1 :])
            if count > 0 and list(other) == sorted(other, reverse=True):
                yield other


def _front(designs: list[Design], expected: Mapping[str, float]) -> list[Design]:
    """Those that no other beats on both sizes, from the smallest maximum up."""
    front: list[Design] = []
    for design in sorted(designs, key=lambda d: (cost_of(d, {"max-n": 1}), cost_of(d, expected))):
        if not front or cost_of(design, expected) < cost_of(front[-1], expected) - 1e-9:
            front.append(design)
    return front
