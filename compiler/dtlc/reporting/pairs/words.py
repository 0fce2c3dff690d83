"""Words for a trial with no control."""

import re

from dtlc.reporting.wording import describe_one
from dtlc.trial.spec import Spec

ALIKE = "That the arms left are alike is a reason to stop, and no proof that they are equivalent."
BY_RANK = "An arm that is dropped for its rank has not been shown to be worse."
_OTHERS = {
    r"\b(sd |SD )[^,]+, ([^(]*?)( \(control first\)|, control first)": r"\1\2",
    "a control rate of": "a rate, on the other arms, of",
    "on control": "on the other arms",
    "the control's": "the other arms'",
}


def of_the_others(text: str) -> str:
    """An endpoint's control value is that of the other arms."""
    for old, new in _OTHERS.items():
        text = re.sub(old, new, text)
    return text


def the_endpoint(spec: Spec) -> str:
    return of_the_others(describe_one(spec.endpoint))


def cautions(spec: Spec) -> list[str]:
    return [ALIKE] * (spec.futility != "none") + [BY_RANK] * bool(spec.rule.schedule)
