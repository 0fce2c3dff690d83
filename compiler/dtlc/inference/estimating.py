"""The estimates, intervals and conditional power of a trial so far, on the endpoint's own scale."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dtlc.compiler.driver import load_pairwise
from dtlc.engines.conditional import conditional_power
from dtlc.engines.crossing import AnyCrossing
from dtlc.errors import LimitError
from dtlc.inference.evidence import is_resized
from dtlc.inference.history import History
from dtlc.inference.procedures.conditional_error import ClosedTest
from dtlc.inference.procedures.resizing import MOST_GROWTH, Resizer
from dtlc.inference.pvalues import repeated_p
from dtlc.inference.stagewise import final_inference
from dtlc.inference.updating import with_sizes
from dtlc.presentation.phrases import listed
from dtlc.runtime.arrays import Array
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec


class Estimator:
    def __init__(self, spec: Spec, history: History) -> None:
        self.spec, self.updater, self.history = spec, history.updater, history
        self.records, self.natural = history.records, history.records.scale.natural
        self.notes: list[str] = []
        self.advice: list[str] = []
        self.lasts = [row[-1] for row in history.contrasts]
        if (final := self.records.final) is not None:
            self.lasts = [final(k, len(row) - 1) for k, row in enumerate(history.contrasts)]

    def figures(self) -> dict[str, Any]:
        updater, sizes, trial = self.updater, self.history.sizes, self.history.trial
        pairwise, closed = load_pairwise(self.spec.rule), self.history.closed
        worst = None if closed else updater.worst(trial)
        crossing = AnyCrossing(self.spec.rule.arms, self.spec.rule.analyses, pairwise.integrator)
        together = replace(pairwise, integrator=crossing, worst_at_global_null=True)
        repeated = updater.without_futility(pairwise, "pwer").update(sizes).upper
        joint = repeated
        if self.spec.arms > 1:
            joint = updater.without_futility(together, "fwer").update(sizes).upper
        places = [len(row) - 1 for row in self.history.contrasts]
        pairs = list(zip(self.lasts, places, strict=True))
        return {
            "measure": self.records.scale.measure,
            "null_value": self.natural(self.lasts[0].null),
            "estimate": [
                None if math.isnan(c.estimate) else self.natural(c.estimate) for c in self.lasts
            ],
            "interval": [self.interval(contrast, repeated[j]) for contrast, j in pairs],
            "simultaneous_interval": [self.interval(contrast, joint[j]) for contrast, j in pairs],
            "repeated_p": [None if closed else self.p_value(worst, j, c.z) for c, j in pairs],
            "confidence": 1 - 2 * updater.control.alpha,
            "plain_interval": [
                self.interval(c, -probit(updater.control.alpha)) for c in self.lasts
            ],
            **self.final(),
            **self.unbiased(),
            **(self.resized(closed) if closed else self.conditional_power()),
        }

    def final(self) -> dict[str, Any]:
        found = [final_inference(self.spec, self.history, k) for k in range(self.spec.arms)]
        return {
            "final_p": [one and one.p for one in found],
            "median_unbiased": [one and self.natural(one.median_unbiased) for one in found],
            "final_interval": [one and [*map(self.natural, one.interval)] for one in found],
        }

    @property
    def is_resized(self) -> bool:
        return is_resized(self.spec, self.history)

    def resized(self, closed: ClosedTest) -> dict[str, Any]:
        """The conditional power at the sizes to come, and the size that restores the power."""
        found: list[dict[str, float] | None] = [None] * self.spec.arms
        figures: dict[str, Any] = {"conditional_power": found, "conditional_power_error": 0.0}
        if not (arms := np.flatnonzero(self.history.looks[-1].onward).tolist()):
            return figures | {
                "upper_ahead": list(self.history.trial.upper[len(self.history.looks) :])
            }
        groups, target, more = (
            [0, *(k + 1 for k in arms)],
            self.records.scale.target,
            self.spec.data.n_to_come,
        )
        resizer = Resizer(
            self.spec, self.history, closed, self.group_sd(groups, closed.sizes[groups], arms)
        )
        for k in arms:
            chances, error = resizer.powers(k, more, lambda seen: [*self.scenarios(seen).values()])
            found[k] = dict(zip(self.scenarios(np.zeros(1)), chances.tolist(), strict=True))
            figures["conditional_power_error"] = max(error, figures["conditional_power_error"])
        everyone, ahead = closed.sets[0], self.updater.plan.upper[resizer.done :]
        ahead = (
            ahead
            if everyone.is_rejected
            else closed.boundaries(everyone, arms, resizer.sizes(more))
        )
        if target:
            arm, needed = resizer.for_power(target)
            figures["n_for_power"] = needed
            aim = f"{self.spec.names[arm]} a conditional power of {self.spec.power:g} at the target"
            if len(arms) > 1:
                aim += ", if the other arms have only the uninteresting effect"
            if needed is None:
                self.advice.append(f"No size up to {MOST_GROWTH} times the plan gives {aim}.")
            elif needed:
                unit = self.spec.endpoint.unit
                self.advice.append(
                    f"It takes {needed:,} more {unit} on each arm, by the end, to give {aim}. The "
                    "committee may choose that size in place of the plan's."
                )
        return figures | {"upper_ahead": list(ahead)}

    def scenarios(self, seen: Array) -> dict[str, Array]:
        target = self.records.scale.target
        return ({"target": 0 * seen + target} if target else {}) | {
            "observed": seen,
            "null": 0 * seen,
        }

    def p_value(self, worst: WorstCase | None, j: int, z: float) -> float | None:
        """Two-sided, it is twice that of the side on which z lies."""
        sided, trial = self.spec.sided, self.history.trial
        z = abs(z) if sided == 2 else z
        found = repeated_p(self.updater, trial, worst, self.history.sizes, j, z)
        return None if found is None else sided * found

    def interval(self, contrast: Contrast, boundary: float) -> list[float] | None:
        if boundary == math.inf or math.isnan(contrast.z):
            return None
        return [self.natural(contrast.reaching(z)) for z in (boundary, -boundary)]

    def group_sd(self, groups: list[int], sizes: Array, arms: list[int]) -> Array:
        """The data's own, or the planned ones scaled to the standard errors seen."""
        if (own := self.records.variances) is not None:
            last = own[np.arange(len(own)), self.history.is_open.sum(axis=1) - 1]
            return np.asarray(np.sqrt(np.maximum(last, 1e-6 * last.max())[groups]))
        planned = np.array([self.spec.sd[0], *(self.spec.sd[k + 1] for k in arms)])
        variances, ratios = planned[:, None] ** 2 / sizes, []
        for row, k in zip(variances[1:], arms, strict=True):
            j = min(len(self.history.contrasts[k]), sizes.shape[1]) - 1
            ratios.append(self.history.contrasts[k][j].se / math.sqrt(row[j] + variances[0, j]))
        usable = [ratio for ratio in ratios if 0 < ratio < math.inf]
        return np.asarray(planned * (np.mean(usable) if usable else 1))

    def unbiased(self) -> dict[str, Any]:
        found: dict[int, tuple[float, float]] = {}
        for control, arms in enumerate(self.spec.groups.by_control()):
            for last in sorted({len(self.history.contrasts[k]) for k in arms} - {1}):
                looks = self.history.looks[: last - 1]
                if not (self.is_resized or self.spec.early) and all(
                    (look.onward == look.kept)[arms].all() for look in looks
                ):
                    estimates = self._unbiased(control, arms, last)
                    found |= {
                        k: v for k, v in estimates.items() if len(self.history.contrasts[k]) == last
                    }
        values: list[float | None] = [None] * self.spec.arms
        for k, (benefit, _) in found.items():
            values[k] = self.natural(self.lasts[k].null + self.lasts[k].direction * benefit)
        return {
            "unbiased": values,
            "unbiased_error": max((error for _, error in found.values()), default=0.0),
        }

    def _unbiased(self, control: int, arms: list[int], last: int) -> dict[int, tuple[float, float]]:
        # SymPy's and SciPy's heavier parts load only when there is a history to condition on.
        from dtlc.inference.unbiased import history_boxes, model_of, unbiased

        history, direction = self.history, self.spec.endpoint.direction
        groups = [control, *(len(history.sizes) - self.spec.arms + k for k in arms)]
        seen = {(k, j): c for k in arms for j, c in enumerate(history.contrasts[k][:last])}
        if not all(0 < contrast.se < math.inf for contrast in seen.values()):
            return self._no_unbiased(arms, last, "an estimate on which it rests is not finite")
        sizes, means = history.sizes[groups, :last], np.zeros((len(groups), last))
        if self.records.means is not None:
            means += direction * self.records.means[control, :last]
        for (k, j), contrast in seen.items():
            means[1 + arms.index(k), j] += direction * (contrast.estimate - contrast.null)
        model = model_of(
            sizes, self.group_sd(groups, sizes, arms), means, arms, self.records.means is not None
        )
        try:
            found = history_boxes(self.history, arms, last - 1)
        except LimitError:
            return self._no_unbiased(arms, last, "the trial's history has too many cases")
        trial = self.history.trial
        se = {cell: contrast.se for cell, contrast in seen.items()}
        return unbiased(model, found, se, trial.upper, trial.lower) or self._no_unbiased(
            arms, last, "the trial's history is too unlikely, given its totals"
        )

    def _no_unbiased(self, arms: list[int], last: int, cause: str) -> dict[int, Any]:
        names = [self.spec.names[k] for k in arms if len(self.history.contrasts[k]) == last]
        self.notes.append(f"There is no unbiased estimate for {listed(names)}, as {cause}.")
        return {}

    def conditional_power(self) -> dict[str, Any]:
        looks, trial, plan = self.history.looks, self.history.trial, self.updater.plan
        found: list[dict[str, float] | None] = [None] * self.spec.arms
        error, controls = 0.0, len(self.history.sizes) - self.spec.arms
        for control, everyone in enumerate(self.spec.groups.by_control()):
            if self.spec.early or not (arms := [k for k in everyone if looks[-1].onward[k]]):
                continue
            groups = [control, *(controls + k for k in arms)]
            sized = with_sizes(plan.with_arms(arms), self.history.sizes[groups])
            z = np.array([look.z[arms] for look in looks]).T
            sd = self.group_sd(groups, np.array([sized.n_control, *sized.n]), arms).tolist()
            whole = replace(
                sized, sd_control=sd[0], sd=tuple(sd[1:]), upper=trial.upper, lower=trial.lower
            )
            effects = self.scenarios(z[:, -1] * whole.chain()[len(looks) - 1].se)
            trials = [whole.with_effects(one.tolist()) for one in effects.values()]
            chances, own_error = conditional_power(
                self.history.rule, trials, z, self.spec.seed, range(len(arms))
            )
            error = max(error, own_error)
            for k, column in zip(arms, chances.T.tolist(), strict=True):
                found[k] = dict(zip(effects, column, strict=True))
        ahead = list(trial.upper[len(looks) :])
        return {"conditional_power": found, "conditional_power_error": error, "upper_ahead": ahead}
