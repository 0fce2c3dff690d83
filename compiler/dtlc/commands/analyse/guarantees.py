"""What each figure of an analysis guarantees, in words."""

from collections.abc import Iterator

from dtlc.commands.analyse.findings import Findings
from dtlc.commands.analyse.pvalues import TAIL
from dtlc.commands.analyse.tables import level_of
from dtlc.presentation.phrases import listed, z_value
from dtlc.trial import wording
from dtlc.trial.spec import Spec


def guarantees(found: Findings, spec: Spec) -> Iterator[str]:
    is_ratio = found.measure.endswith("ratio")
    level, rate = level_of(found), spec.error_rate.upper()
    if spec.upper:
        yield (
            f"The boundaries given have a one-sided {rate} of {(1 - found.confidence) / 2:.3g} "
            "at the planned sizes. That is the level held here."
        )
    yield (
        "Plain: from all of an arm's data, as if there were one arm and one analysis. It "
        "overstates an arm that was kept for looking good."
    )
    if any(found.final_interval):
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
        "has none, nor has any after a departure from the rule"
        + (
            f". Its numerical error is at most {found.unbiased_error:.0e}."
            if found.unbiased_error
            else "."
        )
    )
    yield (
        "Repeated interval (Jennison and Turnbull, 1989): covers a given arm's effect at "
        f"every analysis, with confidence {level}, whatever is dropped."
    )
    if found.intersections is not None:
        yield from closed_guarantees(found, spec, level)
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
        * any(p is not None and p <= spec.sided * TAIL for p in found.repeated_p)
    )
    if found.fwer_is_proved is not None and spec.arms > 1:
        how = "proved" if found.fwer_is_proved else "found by search"
        yield f"The FWER is held at its worst effects for these sizes, which are {how}."
    yield "Error rates and intervals assume that no size was chosen in view of the results."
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


def closed_guarantees(found: Findings, spec: Spec, level: str) -> Iterator[str]:
    yield (
        "Simultaneous interval: at the boundaries of the set of all arms. If the trial kept to "
        f"its plan, it covers all arms at once with confidence {level}."
    )
    yield f"{wording.CLOSED} It gives no p-value, and rests on a normal approximation."
    yield (
        "The intervals and the unbiased estimate hold only if no size was chosen in view of "
        "the results."
    )
    if found.kept:
        sizes = "the sizes to come that were given" if spec.data.n_to_come else "the planned sizes"
        yield (
            f"Conditional power is at {sizes}, and the highest boundaries of the sets that "
            "hold the arm, so it is cautious where several arms go on. For the set of all arms, "
            "the boundaries to come are "
            f"{listed([z_value(z) for z in found.upper_ahead])}."
        )
    if found.trials:
        yield (
            f"Some sets' errors come from {found.trials:,} simulated trials, with a standard "
            f"error of {(spec.alpha / found.trials) ** 0.5:.1e} at alpha."
        )
