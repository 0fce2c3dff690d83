"""The caveats of a design or an evaluation, in words."""

from collections.abc import Iterable

from dtlc.errors import caution
from dtlc.planning.caveats import Caveat, Kind
from dtlc.planning.setup import Setup
from dtlc.trial.spec import Spec

NOTES: dict[Kind, str] = {
    "size error": "The {searched} size has a standard error of {value:.2g}.",
    "size simulated": "A simulated design's sample size is an estimate, and may be a little off.",
    "sized by simulation": "The sample size is a simulation estimate.",
    "all found unknown": "The chance of finding every arm that works cannot be integrated here: "
    "simulate gives it.",
    "fwer simulated": "Here the FWER is simulated, with a standard error of {value:.1e}.",
    "allows for t": "The figures allow for the estimated sd, by a formula that is good to about "
    "{value:g} in the power, and 0.02 in a chance of stopping.",
    "t costs little": "To estimate the sd costs under {value:g} of the power, so the figures are "
    "those of normal theory.",
    "not simulated": "The trial is too large or too small to simulate, so its figures are those of "
    "normal theory.",
    "approximate sizes": "The sizes are those of the approximate design.",
}
WARNINGS: dict[Kind, str] = {
    "inexact": "The error reached, {value:.1e}, is above the tolerance of {expected:.1e}.",
    "size uncertain": "The power is within its error of the target, so n may be off by one.",
    "boundaries exceed": "The boundaries have a {excess}.",
    "recruited early": "Recruitment is over before an interim decision can save anything but time: "
    "every patient has entered by the first analysis, in month {value:.1f}. Analyse earlier, or "
    "recruit more slowly.",
    "too few events": "Under some effects there are too few patients for the events, so that an "
    "analysis would never come. Recruit more patients, with a shorter follow_up.",
}


def told(spec: Spec, caveats: Iterable[Caveat]) -> list[str]:
    """A sentence for each. Those that a reader must not miss are raised as warnings too."""
    return [_told(spec, caveat) for caveat in caveats]


def told_of(spec: Spec, setup: Setup) -> Setup:
    """For a result that has no notes on its design."""
    told(spec, setup.caveats)
    return setup


def _told(spec: Spec, one: Caveat) -> str:
    if one.kind in NOTES:
        searched = "last" if spec.reads.early_n else "first-stage"
        return NOTES[one.kind].format(value=one.value, searched=searched)
    side, alpha = ("one-sided ", "alpha / 2") if spec.sided == 2 else ("", "alpha")
    excess = f"{side}{spec.error_rate.upper()} of {one.value:.4g}, above {alpha} = {spec.alpha:g}"
    return caution(WARNINGS[one.kind].format(**one._asdict(), excess=excess))
