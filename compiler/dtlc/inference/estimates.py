"""The estimates and intervals of a trial so far, on the endpoint's own scale."""

import math
from collections.abc import Iterable

import numpy as np

from dtlc.errors import LimitError
from dtlc.inference.conditional_power import group_sd, no_prospects
from dtlc.inference.evidence import is_off_plan
from dtlc.inference.findings import ArmEstimates, Bounds, NoUnbiased, Obstacle, Prospects
from dtlc.inference.intervals import interval_at
from dtlc.inference.procedures.planned import Monitor
from dtlc.inference.replay import History
from dtlc.inference.stagewise import Final, final_inference
from dtlc.runtime.searches.boundaries import probit
from dtlc.trial.spec import Spec


class Estimator:
    def __init__(self, spec: Spec, history: History, monitor: Monitor) -> None:
        self.spec, self.history, self.monitor = spec, history, monitor
        self.updater, self.records = history.updater, history.records
        self.natural = history.records.scale.natural
        self.is_resized = monitor.allows_resizing and is_off_plan(spec, history)
        self.has_one_outcome = not spec.reads.are_two
        """Otherwise whatever is conditioned on the interim z would rest on the correlation."""
        self.has_ordering = monitor.has_one_boundary and self.has_one_outcome
        self.can_condition = monitor.decides_on_z and self.has_one_outcome
        self.has_conditional_power = monitor.has_conditional_power and self.has_one_outcome
        self.no_unbiased: list[NoUnbiased] = []
        self.lasts = [row[-1] for row in history.contrasts]
        if (final := self.records.final) is not None:
            self.lasts = [final(k, len(row) - 1) for k, row in enumerate(history.contrasts)]

    def estimates(self) -> ArmEstimates:
        spec, history, alpha = self.spec, self.history, self.monitor.tail(self.history)
        intervals, unbiased = self.monitor.intervals(history, self.lasts), self.unbiased()
        finals: list[Final | None] = [None] * len(self.lasts)
        if self.has_ordering:
            finals = [final_inference(spec, history, k) for k in range(spec.arms)]
        return ArmEstimates(
            measure=self.records.scale.measure,
            null_value=self.natural(self.lasts[0].null),
            confidence=1 - 2 * alpha,
            estimate=[
                None if math.isnan(c.estimate) else self.natural(c.estimate) for c in self.lasts
            ],
            plain_interval=self.shown(interval_at(c, -probit(alpha)) for c in self.lasts),
            interval=self.shown(intervals.repeated),
            simultaneous_interval=self.shown(intervals.simultaneous),
            repeated_p=self.monitor.p_values(history, self.lasts),
            final_p=[one and one.p for one in finals],
            median_unbiased=[one and self.natural(one.median_unbiased) for one in finals],
            final_interval=[one and [*map(self.natural, one.interval)] for one in finals],
            unbiased=[
                self.natural(c.null + c.direction * unbiased[k][0]) if k in unbiased else None
                for k, c in enumerate(self.lasts)
            ],
            unbiased_error=max((error for _, error in unbiased.values()), default=0.0),
        )

    def prospects(self) -> tuple[Prospects, int | None]:
        if self.has_conditional_power:
            return self.monitor.prospects(self.history)
        return no_prospects(self.history), None

    def shown(self, intervals: Iterable[Bounds]) -> list[Bounds]:
        return [ends and [*map(self.natural, ends)] for ends in intervals]

    def unbiased(self) -> dict[int, tuple[float, float]]:
        """Each arm's benefit and its numerical error, if its trial kept to the rule."""
        found: dict[int, tuple[float, float]] = {}
        if self.is_resized or not self.can_condition:
            return found
        stages = [len(row) for row in self.history.contrasts]
        for control, arms in enumerate(self.spec.groups.by_control()):
            for last in sorted({stages[k] for k in arms} - {1}):
                looks = self.history.looks[: last - 1]
                if all((look.onward == look.kept)[arms].all() for look in looks):
                    own = self._unbiased(control, arms, last)
                    wanted = [k for k in arms if stages[k] == last]
                    if isinstance(own, str):
                        self.no_unbiased.append(NoUnbiased(wanted, own))
                    else:
                        found |= {k: own[k] for k in wanted}
        return found

    def _unbiased(
        self, control: int, arms: list[int], last: int
    ) -> dict[int, tuple[float, float]] | Obstacle:
        # SymPy's and SciPy's heavier parts load only when there is a history to condition on.
        from dtlc.inference.unbiased import history_boxes, model_of, unbiased

        history, direction = self.history, self.spec.endpoint.direction
        groups = [control, *(len(history.sizes) - self.spec.arms + k for k in arms)]
        seen = {(k, j): c for k in arms for j, c in enumerate(history.contrasts[k][:last])}
        if not all(0 < contrast.se < math.inf for contrast in seen.values()):
            return "not finite"
        sizes, means = history.sizes[groups, :last], np.zeros((len(groups), last))
        if self.records.means is not None:
            means += direction * self.records.means[control, :last]
        for (k, j), contrast in seen.items():
            means[1 + arms.index(k), j] += direction * (contrast.estimate - contrast.null)
        sd = group_sd(self.spec, history, groups, sizes)
        model = model_of(sizes, sd, means, arms, self.records.means is not None)
        try:
            found = history_boxes(self.history, arms, last - 1)
        except LimitError:
            return "too many cases"
        trial = self.history.trial
        se = {cell: contrast.se for cell, contrast in seen.items()}
        return unbiased(model, found, se, trial.upper, trial.lower) or "unlikely"
