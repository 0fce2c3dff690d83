"""What each figure of an analysis is, in words."""

from collections.abc import Iterator

from dtlc.inference.pvalues import TAIL
from dtlc.presentation.phrases import listed, z_value
from dtlc.reporting import wording
from dtlc.reporting.analysis.findings import Findings
from dtlc.trial.spec import Spec


def legend(found: Findings, spec: Spec) -> Iterator[str]:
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
    yield (
        "Unbiased: the UMVCUE (after Cohen and Sackrowitz, 1989). It is right on average"
        f"{' on the log scale' * is_ratio}, given which arms left when and that the trial "
        "reached this analysis, but not given that it stopped here. An arm with one stage "
        "has none, nor has any after a departure from the rule"
        + (
            f". Its numerical error is at most {found.unbiased_error:.0e}."
            if found.unbiased_error
            else "."
        )
    )
    yield (
        "Repeated interval (Jennison and Turnbull, 1989): its confidence is for one arm's effect, "
        "at every analysis at once."
    )
    yield "Simultaneous interval: its confidence is for all arms at once, and so for the winner."
    if found.intersections is not None:
        yield from _closed(found, spec)
        return
    side = "one" if spec.sided == 1 else "two"
    yield (
        f"Repeated p: the {side}-sided {rate} at which the arm would just have crossed at its "
        "last analysis."
        + " The boundaries were solved for benefit, and harm is judged at their mirror image."
        * (spec.sided == 2)
        + f" Below {spec.sided * TAIL:g} it is an upper bound."
        * any(p is not None and p <= spec.sided * TAIL for p in found.repeated_p)
    )
    if None in found.interval:
        yield "An analysis with no efficacy boundary gives only a plain interval, and no p."
    if spec.early:
        yield (
            "With an early outcome there is no unbiased estimate and no conditional power, as "
            "both would rest on the correlation."
        )
    elif found.kept:
        ahead = listed([z_value(z) for z in found.upper_ahead])
        yield (
            "Conditional power is at the planned sizes, with boundaries to come of "
            f"{ahead}. Its error is about {max(found.conditional_power_error, 1e-9):.0e}."
        )
    if found.trials:
        yield (
            f"The FWER behind the last boundary and the p-values comes from {found.trials:,} "
            "simulated trials."
        )
    if spec.endpoint.log_scale:
        yield "The intervals invert the test itself."


def _closed(found: Findings, spec: Spec) -> Iterator[str]:
    yield f"{wording.CLOSED} It gives no p-value."
    yield ("The unbiased estimate is so only if no size was chosen in view of the results.")
    if found.kept:
        sizes = "the sizes to come that were given" if spec.data.n_to_come else "the planned sizes"
        yield (
            f"Conditional power is at {sizes}, and the highest boundaries of the sets that "
            "hold the arm, so it is cautious where several arms go on. For the set of all arms, "
            "the boundaries to come are "
            f"{listed([z_value(z) for z in found.upper_ahead])}."
        )
