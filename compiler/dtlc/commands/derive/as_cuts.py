"""Step 6: the same event as a staged plan."""

from collections.abc import Iterator

from dtlc.commands.derive import notation
from dtlc.commands.derive.steps import MAX_ROWS
from dtlc.commands.derive.subject import Subject
from dtlc.presentation.blocks import Block, Heading, Notes, Paragraph, prose
from dtlc.presentation.phrases import listed, plural
from dtlc.runtime.cuts import plan as words
from dtlc.runtime.cuts.plan import Group, Plan, SignedProduct, Window

_POINTS = {
    words.LOWER: "the futility boundary",
    words.UPPER: "the efficacy boundary",
    words.LEVEL: "the level",
}


def as_cuts(subject: Subject) -> Iterator[Block]:
    yield Heading(2, "6. The same event as cuts")
    plan = subject.plan
    if isinstance(plan, str):
        yield Paragraph(
            f"This event has no cuts, as {plan}. It is integrated as the rectangles above."
        )
        return
    levels = (len(plan.analyses) - 1) * (len(subject.event.arms) > 1)
    dimension = max(len(term.variables) for term in subject.shown.values())
    yield Paragraph(
        "Each sentence is one chance. An arm sets the level if the others are placed against its "
        "z, which is then integrated over. A chance is subtracted to take out cases that the "
        "others count, but the event excludes. Each analysis starts from the trials that the one "
        "before carried on, so the event's probability is the sum of the chances that complete it."
    )
    yield from _sentences(plan, subject.name)
    if forms := " ".join(_forms(subject, plan)):
        yield Paragraph(forms)
    nesting = f", summed over the levels of {plural(levels, 'earlier analysis')}" if levels else ""
    yield Paragraph(
        f"Each chance is a product of one-dimensional masses{nesting}. That replaces "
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
            "Where the arms that go on need only be above the futility boundary, it takes the "
            "place of the level: every arm that leaves is futile."
        )
    if any(low == words.BOTTOM and high != words.LEVEL for low, high in keeps):
        yield "An analysis that drops no arm needs no level."
    if not subject.spec.groups.are_equal:
        yield (
            "These arms differ in size or variance, so the control does not cancel between them. "
            "There are two levels: the control's value, and one on the z scale. Given both, each "
            "window is a plain range of an arm's own mean, and the arms are independent again."
        )
    elif any(map(words.is_mixed, keeps)):
        yield (
            "Arms kept between the level and a boundary lie in a window with two moving ends, "
            "since the boundary moves with the control. That analysis integrates over the control "
            "too."
        )


def _sentences(plan: Plan, event: str) -> Iterator[Block]:
    left = MAX_ROWS
    for j, analysis in enumerate(plan.analyses, start=1):
        has_states = len({step.source for step in analysis.steps}) > 1
        for finishes in (True, False):
            steps = [step for step in analysis.steps if (step.target == event) == finishes]
            lines = [_sentence(term, plan, has_states) for step in steps for term in step.terms]
            if lines and left > 0:
                aim = "complete the event" if finishes else "carry arms on to the next analysis"
                yield Paragraph(f"At analysis {j}, these {aim}:")
                yield Notes(lines[:left])
            left -= len(lines)
    if left < 0:
        yield Paragraph(f"{-left} more follow in the generated module.", aside=True)


def _sentence(term: SignedProduct, plan: Plan, has_states: bool) -> str:
    places: dict[Window, list[Group]] = {}
    for group in sorted(term.groups, key=lambda group: group.where != words.AT_LEVEL):
        places.setdefault(group.where, []).append(group)
    clauses, has_others = [], False
    for where, groups in places.items():
        names = [f"arm {group.who}" for group in groups if group.who]
        if number := sum(group.number for group in groups if not group.who):
            kind = "more arm" if has_others else "other arm" if plan.named else "arm"
            names.append(plural(number, kind).replace("1 ", "one ", number == 1))
            has_others = True
        is_one = sum(group.number for group in groups) == 1
        clauses.append(f"{listed(names)} {_place(term, where, is_one)}")
    verb = "add" if term.weight > 0 else "subtract"
    times = "" if abs(term.weight) == 1 else f"{abs(term.weight)} times "
    left = f"with {plural(sum(group.number for group in term.groups), 'arm')} left, "
    text = f"{left * has_states}{verb} {times}the chance that "
    text += "; that ".join(clauses[:-1]) + "; and that " * (len(clauses) > 1) + clauses[-1]
    if term.then is not None:
        text += (
            f". The arm that sets the level must then be {_window(term.then)} at the next analysis"
        )
    return f"{text[0].upper()}{text[1:]}."


def _place(term: SignedProduct, where: Window, is_one: bool) -> str:
    be, go = ("is", "goes") if is_one else ("are", "go")
    if where == words.AT_LEVEL:
        return "sets the level" + f", {_window(term.level)}" * (term.level != words.ANYWHERE)
    if where != words.KEPT:
        return f"{be} {_window(where)}"
    if term.keep is None or term.keep == words.ANYWHERE:
        return f"{go} on"
    return f"{be} {_window(term.keep)} and {go} on"


def _window(window: Window) -> str:
    low, high = (_POINTS.get(point) for point in window)
    if low is None:
        return "anywhere" if high is None else f"below {high}"
    if high is None:
        return f"above {low}"
    return (
        "between the two boundaries" if words.LEVEL not in window else f"between {low} and {high}"
    )
