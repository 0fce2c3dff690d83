"""What only the analysis of a trial with no control has to say: who beat whom."""

from collections.abc import Iterator

import numpy as np

from dtlc.inference.analysis import Inference
from dtlc.inference.findings import Findings
from dtlc.inference.procedures.every_pair import beats, dropped_by_rank
from dtlc.inference.went_on import read_went_on
from dtlc.results.wording import ALIKE, BY_RANK, named
from dtlc.trial.spec import Spec


def decision(spec: Spec, found: Inference) -> Iterator[str]:
    history, findings = found.history, found.findings
    last, done = history.looks[-1], len(history.looks)
    left = named(spec, last.recommended)
    if last.onward.any():
        yield f"Continue to stage {done + 1}, with {named(spec, last.onward)}."
    elif last.superior.any():
        yield f"Stop: {left} is left alone."
    elif done == spec.rule.analyses:
        yield (
            f"Stop: this is the last analysis. No difference was shown among {left}, which is no "
            "proof that there is none."
        )
    elif last.kept.any():
        yield "Stop, as the committee decided."
    else:
        yield f"Stop: {left} lie within the inner boundary. {ALIKE}"
    yield from verdicts(spec, found)
    for h, label in enumerate(spec.groups.labels):
        ends, row = findings.simultaneous_interval[h], history.contrasts[h]
        has_crossed = abs(row[-1].z) > history.trial.upper[len(row) - 1]
        if has_crossed and ends and min(ends) <= findings.null_value <= max(ends):
            yield (
                f"The interval for {label} includes no difference, as it allows for every pair, "
                "whichever arms are kept, and the test allows for less."
            )


def verdicts(spec: Spec, found: Inference) -> Iterator[str]:
    """Why each arm that left did so."""
    stated = read_went_on(spec)
    pairs = zip(found.history.looks, found.history.trial.upper, strict=False)
    for j, (look, upper) in enumerate(pairs, 1):
        won = beats(look, upper)
        for k in np.flatnonzero(won.any(axis=1)).tolist():
            yield f"At analysis {j}, {spec.names[k]} beat {named(spec, won[k])}."
        if (ranked := dropped_by_rank(look, upper)).any():
            yield f"At analysis {j}, the schedule had no place for {named(spec, ranked)}. {BY_RANK}"
        # One arm alone does not go on, but the committee may still have chosen it.
        chosen = stated[j - 1] if j <= len(stated) else look.onward
        if chosen.any() and (let_go := look.recommended & ~chosen).any():
            yield (
                f"At analysis {j}, the committee dropped {named(spec, let_go)}, which no arm had "
                "been shown to beat."
            )


def status(found: Findings, spec: Spec, h: int) -> str:
    pair = [arm + 1 for arm in spec.groups.hypotheses[h]]
    last = sum(z is not None for z in found.z[h])
    when = f" at {last}" if last < found.analysis else ""
    if winners := [k for k, m in found.beats or () if sorted((k, m)) == pair]:
        return f"{spec.names[winners[-1] - 1]} is better{when}"
    return ("no difference shown" if found.simultaneous_interval[h] else "not tested") + when
