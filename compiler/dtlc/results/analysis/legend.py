"""What each figure of an analysis is, in words."""

import math
from collections.abc import Iterator

from dtlc.inference.findings import Findings
from dtlc.inference.pvalues import TAIL
from dtlc.presentation.phrases import listed, z_value
from dtlc.results.outcomes import early_estimates
from dtlc.results.procedures import words_for
from dtlc.trial.spec import Spec


def legend(found: Findings, spec: Spec, test: str) -> Iterator[str]:
    if found.pairs:
        if math.inf in found.upper:
            yield "A pair is not tested at an analysis with no boundary."
        if not (spec.data.strata or spec.data.covariates):
            yield f"Each pair has {test}."
        return
    is_ratio = found.measure.endswith("ratio")
    rate = spec.error_rate.upper()
    if spec.upper:
        yield (
            f"The boundaries given have a one-sided {rate} of {(1 - found.confidence) / 2:.3g} "
            "at the planned sizes. That is the level used here."
        )
    yield (
        "Plain: from all of an arm's data, as if there were one arm and one analysis. It "
        "overstates an arm that was kept for looking good."
    )
    if any(found.final_interval):
        yield (
            "Final: by the stagewise ordering (Tsiatis, Rosner and Mehta, 1984). The estimate "
            "is meant to be as likely too high as too low."
        )
    error = f" Its numerical error is at most {found.unbiased_error:.0e}."
    if not spec.reads.has_cohorts:
        yield (
            "Unbiased: the UMVCUE (after Cohen and Sackrowitz, 1989). It is right on average"
            f"{' on the log scale' if is_ratio else ''}, given which arms left when and that the "
            "trial reached this analysis, but not given that it stopped here. An arm with one "
            "stage has none, nor has any after a departure from the rule."
            + (error if found.unbiased_error else "")
        )
    yield (
        "Repeated interval (Jennison and Turnbull, 1989): its confidence is for one arm's effect, "
        "at every analysis at once."
    )
    yield "Simultaneous interval: its confidence is for all arms at once, and so for the winner."
    words = words_for(spec)
    yield from [words.definition] if found.weights else []
    side, harm = ("one", "") if spec.sided == 1 else ("two", ", or worse")
    own = [line.format(side=side, harm=harm) for line in words.legend]
    yield from own or _p_values(found, spec)
    yield from filter(None, [early_estimates(spec)])
    if any(found.conditional_power):
        yield words.conditional_power.format(
            sizes="the sizes to come that were given"
            if spec.data.n_to_come
            else "the planned sizes",
            ahead=listed([z_value(z) for z in found.upper_ahead]),
            error=max(found.conditional_power_error, 1e-9),
        )
    if found.trials and not words.no_p:
        yield (
            f"The FWER behind the last boundary and the p-values comes from {found.trials:,} "
            "simulated trials."
        )
    if spec.endpoint.log_scale and not words.no_p:
        yield "The intervals invert the test itself."


def _p_values(found: Findings, spec: Spec) -> Iterator[str]:
    side, rate = "one" if spec.sided == 1 else "two", spec.error_rate.upper()
    line = f"Repeated p: the {side}-sided {rate} at which the arm would just have crossed"
    line += " at its last analysis."
    if spec.sided == 2:
        line += " The boundaries were solved for benefit, and harm is judged at their mirror image."
    if any(p is not None and p <= spec.sided * TAIL for p in found.repeated_p):
        line += f" Below {spec.sided * TAIL:g} it is an upper bound."
    yield line
    if None in found.interval:
        yield "An analysis with no efficacy boundary gives only a plain interval, and no p."
