"""An arm against its control in a model with covariates, and why there may be no such test."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import product

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.trial.datasets.covariates import Covariate, complete
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.endpoints.regression import Fit, NoMaximum, Regression, Sample

MOST_TERMS = 300
ALIASED = 1e-7
FALLBACK = "Leave covariates out, or give the estimates of your plan's other model as the data."


def policy(model: Regression) -> str:
    """What becomes of a model that has no ordinary fit."""
    if model.is_exact:
        return "A model with as many terms as patients stops the analysis."
    return (
        f"{model.fallback} A category whose outcomes are all at one extreme adds nothing to the "
        "test, and is reported. Any other separation, or a fit that does not converge, stops the "
        "analysis."
    ).strip()


def _check_statsmodels() -> None:
    if find_spec("statsmodels") is None:
        raise DtlcError(
            "covariates needs statsmodels, which is not installed. In dtlc's folder, run: "
            'pip install ".[data]"'
        )


@dataclass(frozen=True)
class Adjusted:
    """One test. `pair` has the arm and its control, and `when` the data, as "at analysis 2"."""

    data: Dataset
    model: Regression
    pair: list[int]
    when: str

    @property
    def subject(self) -> str:
        arm, control = (self.data.groups.names[group] for group in self.pair)
        return f"{arm} against {control} {self.when}"

    def refusal(self, cause: str) -> DtlcError:
        return self.data.sheet.error(None, f"there is no adjusted test of {self.subject}: {cause}")

    def fit(self, rows: Indices, outcome: Array, time: Array) -> Fit:
        """`rows` are the patients' places in the sheet, and the other two are theirs."""
        _check_statsmodels()
        data, model = self.data, self.model
        covariates = [complete(data.sheet, one, rows) for one in data.covariates]
        strata = Covariate("", data.stratum[rows].astype(float), ())
        is_arm = data.group[rows] == self.pair[0]
        self._point_out_absent(rows, is_arm)
        self._check_varies(outcome, is_arm)
        kept = self._informative([strata, *covariates], outcome)
        self._check_varies(outcome[kept], is_arm[kept], "within the categories of the covariates ")
        strata, *covariates = (one.among(np.flatnonzero(kept)) for one in (strata, *covariates))
        if model.has_own_strata:
            strata = self._set_apart(strata, covariates, outcome[kept] > 0, time[kept])
        stratum = np.unique(strata.values, return_inverse=True)[1]
        terms = self._terms(is_arm[kept], strata, covariates)
        evidence = model.evidence(outcome[kept])
        if len(terms) <= terms.shape[1] + 1:
            raise self.refusal("it has as many terms as patients. Use fewer covariates or strata.")
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                found = model.fit(Sample(terms, outcome[kept], time[kept], stratum))
        except NoMaximum:
            raise self.refusal(
                "the fit does not converge. That is usually separation, in which the covariates "
                "and the arm foretell some outcomes exactly. Use fewer covariates, or merge rare "
                "categories."
            ) from None
        if evidence < model.for_each_term * terms.shape[1]:
            data.flaws.setdefault(
                "terms",
                f"The model of {self.subject} has {terms.shape[1]} terms and only {evidence:.0f} "
                f"{model.counted}, which is too few for its z to be normal.",
            )
        return found

    def _point_out_absent(self, rows: Indices, is_arm: Flags) -> None:
        """So many blanks are more likely a failed merge than chance."""
        alerts = self.data.sheet.alerts
        for one, (group, own) in product(
            self.data.covariates, zip(self.pair, (is_arm, ~is_arm), strict=True)
        ):
            opening, absent = (
                f"The covariate {one.name} is missing",
                np.isnan(one.values[rows[own]]),
            )
            if 2 * absent.sum() > len(absent) and not any(a.startswith(opening) for a in alerts):
                alerts.append(
                    f"{opening} for {absent.sum():,} of the {len(absent):,} patients on "
                    f"{self.data.groups.names[group]} {self.when}, so it adjusts for little: check "
                    "the data."
                )

    def _set_apart(
        self, strata: Covariate, covariates: list[Covariate], died: Flags, time: Array
    ) -> Covariate:
        """Where a category's events all come before the others', or after all the others have left,
        its coefficient is infinite. In that limit it is a stratum of its own."""
        stratum, before = np.unique(strata.values, return_inverse=True)[1], -1
        while stratum.max() > before:
            before = stratum.max()
            for one, value in _categories(covariates, np.ones_like(died)):
                own = one.values == value
                if any(_outlive(side, stratum, died, time) for side in (own, ~own)):
                    apart = np.unique(2 * stratum + own, return_inverse=True)[1]
                    if apart.max() > stratum.max():
                        self._point_out(one, value, int(own.sum()))
                    stratum = apart
        return strata._replace(values=stratum.astype(float))

    def _check_varies(self, outcome: Array, is_arm: Flags, where: str = "") -> None:
        for group, own in zip(self.pair, (outcome[is_arm], outcome[~is_arm]), strict=True):
            if not len(own) or self.model.is_extreme(own, outcome):
                remedy = "Use fewer covariates." if where else FALLBACK
                raise self.refusal(
                    f"there is separation, as {where}every outcome on "
                    f"{self.data.groups.names[group]} is at one extreme, so that its ratio has no "
                    f"finite estimate. {remedy}"
                )

    def _informative(self, factors: list[Covariate], outcome: Array) -> Flags:
        """A category at one extreme fits itself exactly, and in the limit leaves the likelihood."""
        kept, before = np.ones(len(outcome), dtype=bool), 0
        while kept.sum() not in (0, before):
            before, everyone = kept.sum(), outcome[kept]
            for one, value in _categories(factors, kept):
                own = kept & (one.values == value)
                if self.model.is_extreme(outcome[own], everyone):
                    kept &= ~own
                    self._point_out(one, value, int(own.sum()))
        return kept

    def _point_out(self, covariate: Covariate, value: float, patients: int) -> None:
        """Once for each covariate. A stratum like that adds nothing to any stratified test."""
        opening, alerts = f"There is separation by {covariate.name}.", self.data.sheet.alerts
        if covariate.name and not any(line.startswith(opening) for line in alerts):
            category = covariate.levels[int(value)] if covariate.levels else f"{value:g}"
            alerts.append(
                f"{opening} For {self.subject}, the outcomes in its category {category} are all at "
                f"one extreme (patients: {patients:,}). Any such category is counted, but is "
                "compared with no other."
            )

    def _terms(self, is_arm: Flags, strata: Covariate, covariates: list[Covariate]) -> Array:
        """The arm, and a basis of the rest. Any basis gives one test, and this has no bad scale."""
        if sum(map(_width, (strata, *covariates))) > MOST_TERMS:
            raise self.refusal(
                f"its categories and strata make over {MOST_TERMS} terms. Use coarser ones."
            )
        fixed = _columns(strata) if self.model.has_own_strata else np.ones((len(is_arm), 1))
        fixed = _basis(fixed)
        others = _basis(np.hstack([*map(_columns, (strata, *covariates))]), fixed)
        if not _basis(is_arm[:, None].astype(float), np.hstack([fixed, others])).size:
            raise self.refusal(
                "the covariates and strata tell which group each patient is in. Check that they "
                "were measured before randomisation."
            )
        return np.column_stack([is_arm, others * len(is_arm) ** 0.5])


def _categories(factors: list[Covariate], among: Flags) -> Iterator[tuple[Covariate, float]]:
    """A number that takes two values is two categories."""
    for one in factors:
        seen = np.unique(one.values[among]).tolist()
        if one.levels is not None or len(seen) == 2:
            yield from ((one, value) for value in seen)


def _outlive(own: Flags, stratum: Indices, died: Flags, time: Array) -> bool:
    """Whether none of these has an event while another patient of their stratum is at risk."""
    last = np.full(stratum.max() + 1, -np.inf)
    np.maximum.at(last, stratum[~own], time[~own])
    return bool((time > last[stratum])[own & died].all())


def _width(one: Covariate) -> int:
    return 1 if one.levels is None else len(np.unique(one.values))


def _columns(one: Covariate) -> Array:
    if one.levels is None:
        return np.asarray(one.values - np.median(one.values))[:, None]
    return np.asarray(one.values[:, None] == np.unique(one.values), dtype=float)


def _basis(columns: Array, known: Array | None = None) -> Array:
    """Orthonormal, of what they add to the orthonormal columns that are `known`."""
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    if known is not None:
        columns = columns - known @ (known.T @ columns)
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > ALIASED])


def residual_sd(data: Dataset, rows: Indices, outcome: Array) -> float:
    """Of one group's outcomes, about its own strata and covariates. NaN if it has too few."""
    factors = [Covariate("", data.stratum.astype(float), ()), *data.covariates]
    factors = [one.among(rows) for one in factors]
    if not len(rows) or sum(map(_width, factors)) > min(MOST_TERMS, len(rows) / 2):
        return np.nan
    basis, centred = _basis(np.hstack([*map(_columns, factors)])), outcome - outcome.mean()
    residuals = centred - basis @ (basis.T @ centred)
    return float(np.sqrt(residuals @ residuals / (len(rows) - basis.shape[1])))
