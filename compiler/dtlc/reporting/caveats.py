"""The caveats of a design or an evaluation, in words."""

from collections.abc import Iterable

from dtlc.errors import caution
from dtlc.planning.assessing import EXCESS
from dtlc.planning.caveats import Caveat, Excess, Kind
from dtlc.planning.setup import Setup
from dtlc.trial.spec import Spec

NOTES: dict[Kind, str] = {
    "size error": "The {searched} size has a standard error of {value:.2g}.",
    "size simulated": "A simulated design's sample size is an estimate, and may be a little off.",
    "sized by simulation": "The sample size is a simulation estimate.",
    "all found unknown": "The chance of finding every arm that works cannot be integrated here: "
    "simulate gives it.",
    "fwer simulated": "Here the FWER is simulated, with a standard error of {value:.1e}.",
    "approximate sizes": "The sizes are those of the approximate design.",
}
WARNINGS: dict[Kind, str] = {
    "inexact": "The error reached, {value:.1e}, is above the tolerance of {expected:.1e}.",
    "size uncertain": "The power is within its error of the target, so n may be off by one.",
    "power on patients": "On the patients' own outcomes the power is {about}, not {expected:.3f}. "
    "Set outcomes = patients to size the trial on them.",
    "error on patients": "On the patients' own outcomes the {rate} is about {value:.2g} and not "
    "{expected:.2g}. Set outcomes = patients, which says what alpha would hold it.",
    "t for z": "On the patients' own outcomes, with the variance estimated, the PWER is about "
    "{value:.2g} and not {expected:.2g}. Set t_boundaries = true, and outcomes = patients.",
    "power by step-down": "With the whole step-down test the power is about {value:.2f}, not "
    "{expected:.3f}: the arm is found superior no less often, but another may lead when the trial "
    "stops.",
    "boundaries exceed": "The boundaries have a {excess}.",
    "recruited early": "Recruitment is over before an interim decision can save anything but time: "
    "every patient has entered by the first analysis, in month {value:.1f}. Analyse earlier, or "
    "recruit more slowly.",
    "too few events": "Under some effects there are too few patients for the events, so that an "
    "analysis would never come. Recruit more patients, with a shorter follow_up.",
}


def told(spec: Spec, caveats: Iterable[Caveat | Excess]) -> list[str]:
    """A sentence for each. Those that a reader must not miss are raised as warnings too."""
    return [_told(spec, caveat) for caveat in caveats]


def told_of(spec: Spec, setup: Setup) -> Setup:
    """For a result that has no notes on its design."""
    told(spec, setup.caveats)
    return setup


def _told(spec: Spec, one: Caveat | Excess) -> str:
    if isinstance(one, Excess):
        excess = _excess(spec, one.held)
        return caution(
            f"On the patients' own outcomes the test has a {excess}. {_remedy(spec, one)}"
        )
    if one.kind in NOTES:
        return NOTES[one.kind].format(
            value=one.value, searched="last" if spec.reads.early_n else "first-stage"
        )
    about = f"{one.value:.3f}" if one.error < 5e-5 else f"about {one.value:.2f}"
    rate = "PWER" if spec.error_rate == "pwer" else "FWER under the global null"
    parts = {"about": about, "rate": rate, "excess": _excess(spec, one.value)}
    return caution(WARNINGS[one.kind].format(**one._asdict(), **parts))


def _excess(spec: Spec, held: float) -> str:
    side, alpha = ("one-sided ", "alpha / 2") if spec.sided == 2 else ("", "alpha")
    return f"{side}{spec.error_rate.upper()} of {held:.4g}, above {alpha} = {spec.alpha:g}"


def _remedy(spec: Spec, one: Excess) -> str:
    alpha, held = spec.sided * one.level, one.held_at_level
    if spec.endpoint.takes_t_for_z:
        return "Set t_boundaries = true, which allows for the estimated variance."
    if spec.upper is not None:
        return "Raise upper."
    if held is None:
        return f"An alpha of about {alpha:.2g} would hold it."
    if held > spec.alpha:
        return f"It takes an alpha below {alpha:g} to hold it."
    warns = held > EXCESS * one.level
    again = ", though that design warns in turn about its own alpha" if warns else ""
    return f"Setting alpha = {alpha:g} would hold it, at {held:.4g}{again}."
