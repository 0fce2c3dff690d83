"""Step 6: the same event as a staged plan."""

from collections.abc import Iterator

from dtlc.commands.derive import notation
from dtlc.commands.derive.steps import MAX_ROWS
from dtlc.commands.derive.subject import Subject
from dtlc.presentation.blocks import Block, Heading, Paragraph, Table, prose
from dtlc.presentation.phrases import plural
from dtlc.runtime.cuts import plan as words
from dtlc.runtime.cuts.plan import Group, Plan, SignedProduct, Window

_POINTS = {words.LOWER: "l", words.UPPER: "s", words.LEVEL: "h"}


def as_cuts(subject: Subject) -> Iterator[Block]:
    yield Heading(2, "6. The same event as cuts")
    plan = subject.plan
    if isinstance(plan, str):
        yield Paragraph(
            f"This event has no cuts, as {plan}. It is integrated as the rectangles above."
        )
        return
    rows = [
        [
            str(j),
            "finish" if step.target == subject.name else "go on",
            f"{term.weight:+}",
            _term(term, bool(plan.named)),
        ]
        for j, analysis in enumerate(plan.analyses, start=1)
        for step in analysis.steps
        for term in step.terms
    ]
    levels = (len(plan.analyses) - 1) * (len(subject.event.arms) > 1)
    dimension = max(len(term.variables) for term in subject.shown.values())
    yield Paragraph(
        "Each row places the arms against the boundary s and the level h. The rows of an analysis "
        'add up, with their weights: those marked "go on" carry the kept arms to the next '
        'analysis, and those marked "finish" complete the event.'
    )
    yield Table(
        "", ["Analysis", "Step", "Weight", "Where the arms lie"], rows[:MAX_ROWS], is_numeric=False
    )
    if len(rows) > MAX_ROWS:
        yield Paragraph(
            f"{len(rows) - MAX_ROWS} more rows follow in the generated module.", aside=True
        )
    if forms := " ".join(_forms(subject, plan)):
        yield Paragraph(forms)
    nesting = f", summed over the levels of {plural(levels, 'earlier analysis')}" if levels else ""
    yield Paragraph(
        f"Each row is a product of one-dimensional masses{nesting}. That replaces "
        f"{plural(subject.terms.count, 'integral')} in as many as {plural(dimension, 'variable')}, "
        "and more arms only raise the powers in a product."
    )
    if subject.by_cuts is not None:
        yield Paragraph(
            prose(
                "By cuts, {}.",
                notation.join(
                    "P(",
                    notation.event_name(subject.name),
                    ") = ",
                    notation.with_error(*subject.by_cuts),
                ),
            )
        )


def _forms(subject: Subject, plan: Plan) -> Iterator[str]:
    """What is special in this plan."""
    steps = (step for analysis in plan.analyses for step in analysis.steps)
    keeps = {term.keep for step in steps for term in step.terms if term.keep}
    if len(subject.event.arms) == 1:
        return
    if any(low == words.LOWER for low, _ in keeps):
        yield (
            "Where arms are kept above l, the futility boundary takes the place of the level: "
            "every arm that leaves is futile."
        )
    if any(low == words.BOTTOM and high != words.LEVEL for low, high in keeps):
        yield "An analysis that drops no arm needs no level."
    if not subject.spec.groups.are_equal:
        yield (
            "These arms differ in size or variance, so the control does not cancel between them. "
            "There are two levels: the control's value, and h on the z scale. Given both, each "
            "window is a plain range of an arm's own mean, and the arms are independent again."
        )
    elif any(map(words.is_mixed, keeps)):
        yield (
            "Arms kept between h and a boundary lie in a window with two moving ends, since the "
            "boundary moves with the control. That analysis has two levels: h, and the control."
        )


def _term(term: SignedProduct, has_named: bool) -> str:
    parts = [_group(group, term.keep, has_named) for group in term.groups]
    if term.level != words.ANYWHERE:
        parts.append(f"h {_window(term.level)}")
    if term.then is not None:
        parts.append(f"at the next analysis, the arm at h is {_window(term.then)}")
    return "; ".join(parts)


def _group(group: Group, keep: Window | None, has_named: bool) -> str:
    who = f"arm {group.who}" if group.who else plural(group.number, "other" if has_named else "arm")
    if group.where == words.KEPT and keep is not None:
        return f"{who} kept {_window(keep)}"
    return f"{who} {_window(group.where)}"


def _window(window: Window) -> str:
    low, high = (_POINTS.get(point) for point in window)
    if low is None:
        return "anywhere" if high is None else f"below {high}"
    if high is None:
        return f"above {low}"
    return f"at {low}" if low == high else f"between {low} and {high}"
