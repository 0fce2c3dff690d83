"""An arm against its control in a model with covariates, and why there may be no such test."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.trial.data.covariates import Covariate, complete
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sources import MOST_ENTRIES
from dtlc.trial.endpoints.likelihoods import Sample
from dtlc.trial.endpoints.linear import within_strata
from dtlc.trial.endpoints.regression import UNBOUNDED, Regression, ScoreTest, WaldTest
from dtlc.trial.endpoints.two_groups import TwoGroups

MOST_TERMS = 300
ALIASED = 1e-7


def policy(model: Regression, written: DataFormat) -> str:
    """What becomes of a model that has no ordinary fit."""
    if model.is_linear:
        return "A model with as many terms as patients stops the analysis."
    separated = (
        "Under separation the fit is taken at its limit. If the covariates foretell every outcome, "
        "that test leaves them out."
    )
    if written.is_wald:
        separated = "Separation that leaves the arm no finite estimate stops the analysis."
    return f"{model.fallback} {separated}".strip()


@dataclass(frozen=True)
class Adjusted:
    """One test."""

    data: TwoGroups
    model: Regression

    @property
    def subject(self) -> str:
        return f"{' against '.join(self.data.names)} {self.data.when}"

    @property
    def _is_arm(self) -> Flags:
        return np.asarray(self.data.rows.group == 0)

    def refusal(self, cause: str) -> DtlcError:
        return self.data.error(f"there is no adjusted test of {self.subject}: {cause}")

    def test(self) -> ScoreTest | WaldTest | None:
        """None if the outcomes cannot tell the groups apart, as when nobody has had an event."""
        model, is_arm, sample = self.model, self._is_arm, self.sample()
        if self.data.sheet.format.is_wald:
            return self._wald(sample, is_arm)
        if not model.evidence(sample.outcome):
            return None
        found = ScoreTest(model, sample, is_arm)
        if found.foretells_all:
            self.data.sheet.warn(
                f"For {self.subject}, the covariates foretell every outcome exactly, so that test "
                "is not adjusted. This can be chance if events are few."
            )
            return ScoreTest(model, sample._replace(terms=self._terms(sample.stratum, [])), is_arm)
        return found

    def sample(self) -> Sample:
        rows = self.data.rows
        covariates = [complete(self.data.sheet, one, rows.place) for one in rows.source.covariates]
        self._point_out_absent()
        stratum = np.unique(rows.stratum, return_inverse=True)[1]
        time = rows.values.get("time", np.ones(len(stratum)))
        return Sample(self._terms(stratum, covariates), rows.outcome, time, stratum)

    def _wald(self, sample: Sample, is_arm: Flags) -> WaldTest:
        model, terms = self.model, sample.terms.shape[1] + 1
        evidence = model.evidence(sample.outcome)
        found = WaldTest.of(model, sample, is_arm) if evidence else WaldTest(0, math.inf)
        if not found.se < UNBOUNDED:
            raise self.refusal(
                "there is separation, as when a group has no event, so Wald's test has no finite "
                "estimate. The score test needs none: set adjusted_test = score."
            )
        if evidence < model.for_each_term * terms:
            self.data.flaws.setdefault(
                "terms",
                f"The model of {self.subject} has {terms} terms and only {evidence:.0f} "
                f"{model.counted}, which is too few for Wald's z to be normal.",
            )
        return found

    def _point_out_absent(self) -> None:
        """So many blanks are more likely a failed merge than chance."""
        rows, alerts = self.data.rows, self.data.sheet.alerts
        for one, (group, name) in product(rows.source.covariates, enumerate(self.data.names)):
            opening = f"The covariate {one.name} is missing"
            absent = np.isnan(one.values[rows.place[rows.group == group]])
            if 2 * absent.sum() > len(absent) and not any(a.startswith(opening) for a in alerts):
                alerts.append(
                    f"{opening} for {absent.sum():,} of the {len(absent):,} patients on "
                    f"{name} {self.data.when}, so it adjusts for little: check "
                    "the data."
                )

    def _terms(self, stratum: Indices, covariates: list[Covariate]) -> Array:
        """A basis of all but the arm. Any basis gives one test, and this one has no bad scale."""
        is_arm, outcome = self._is_arm, self.data.rows.outcome
        if not self.model.has_own_strata:
            covariates = [Covariate("", stratum.astype(float), ()), *covariates]
            stratum = np.zeros_like(stratum)
        if (width := sum(map(_width, covariates))) > MOST_TERMS:
            raise self.refusal(
                f"its categories and strata make over {MOST_TERMS} terms. Use coarser ones."
            )
        width += self.model.intercepts(outcome)
        if len(is_arm) * width > MOST_ENTRIES:
            remedy = "Use fewer terms, or give your own model's estimates"
            if self.model.has_own_strata:
                remedy = "Move a category such as the site to strata, which need no terms"
            raise LimitError(
                f"The model of {self.subject} has {len(is_arm):,} patients and {width} terms, and "
                f"the limit on their product is {MOST_ENTRIES:,}. {remedy}."
            )
        columns = np.column_stack([is_arm, *map(_columns, covariates)])
        columns = within_strata(_normed(columns), stratum, np.ones(len(stratum)))
        arm, basis = columns[:, 0], _basis(columns[:, 1:])
        if np.linalg.norm(arm - basis @ (arm @ basis)) < ALIASED:
            raise self.refusal(
                "the covariates and strata tell which group each patient is in. Check that they "
                "were measured before randomisation."
            )
        if len(arm) <= basis.shape[1] + stratum.max() + 2:
            raise self.refusal("it has as many terms as patients. Use fewer covariates or strata.")
        return np.asarray(basis * math.sqrt(len(arm)))


def _width(one: Covariate) -> int:
    return 1 if one.levels is None else len(np.unique(one.values))


def _columns(one: Covariate) -> Array:
    if one.levels is None:
        return np.asarray(one.values - np.median(one.values))[:, None]
    return np.asarray(one.values[:, None] == np.unique(one.values), dtype=float)


def _normed(columns: Array) -> Array:
    return np.asarray(columns / np.linalg.norm(columns, axis=0).clip(1e-300))


def _basis(columns: Array) -> Array:
    """Orthonormal. No column may be longer than 1."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > ALIASED])


def residual_sd(group: Rows) -> float:
    """Of one group's outcomes, about its own strata and covariates. NaN if it has too few."""
    rows, outcome = group.place, group.outcome
    covariates = [one.among(rows) for one in group.source.covariates]
    strata, stratum = np.unique(group.stratum, return_inverse=True)
    width = sum(map(_width, covariates))
    if not len(rows) or width + len(strata) > len(rows) / 2:
        return np.nan
    if width > MOST_TERMS or len(rows) * width > MOST_ENTRIES:
        return np.nan
    columns = np.column_stack([outcome, _normed(np.hstack([*map(_columns, covariates)]))])
    columns = within_strata(columns, stratum, np.ones(len(rows)))
    centred, basis = columns[:, 0], _basis(columns[:, 1:])
    residuals = centred - basis @ (basis.T @ centred)
    return float(np.sqrt(residuals @ residuals / (len(rows) - basis.shape[1] - len(strata))))
