"""Steps 1 to 3: the event, its drop orders, and its disjoint regions."""

from collections.abc import Iterator
from itertools import groupby, islice

from dtlc.codegen.passes.rectangles.disjoint import count_boxes, expansion_of, pieces
from dtlc.codegen.passes.rectangles.terms import Case
from dtlc.commands.derive import notation
from dtlc.commands.derive.notation import event_math, event_name
from dtlc.commands.derive.subject import Subject
from dtlc.events.algebra.nodes import Or, conjuncts
from dtlc.presentation.blocks import Block, Formula, Heading, Math, Paragraph, Table, prose
from dtlc.presentation.phrases import listed, plural
from dtlc.runtime.trial import split_name

MAX_ROWS = 24
MAX_PIECES = 7
MEANINGS = {
    "phi": (
        "the trial ends at analysis {} and recommends arm 1, which is above the boundary and the "
        "best of those left. These events add up to the power"
    ),
    "psi": (
        "the trial ends at analysis {}, whichever arms are left. These events add up to 1, and "
        "give the expected sample size"
    ),
    "nu": (
        "the trial ends at analysis {} with arm 1 above the boundary, whether or not it is the "
        "best. These events add up to the type I error of arm 1"
    ),
    "pwer": (
        "arm 1 would cross the efficacy boundary at some analysis, if no other arm could end the "
        "trial or take its place. Its probability is the pairwise error rate"
    ),
}
PAIR_MEANINGS = {
    **dict.fromkeys(
        ("phi", "nu"),
        "arm 1 is left alone at analysis {}, as every other arm that got that far is beaten there",
    ),
    "pwer": (
        "arm 1 would beat arm 2 at some analysis, if no other arm could end the trial or make "
        "either leave. The two-sided PWER is twice its probability"
    ),
}
REASONS = {
    (True, None): "",
    (True, "lower"): " (futile)",
    (True, "upper"): " (not above the boundary)",
    (False, None): " (highest)",
    (False, "lower"): " (not futile)",
    (False, "upper"): " (above the boundary)",
}
"""By whether a union picks the lowest arms, and against which boundary."""
SETTINGS = {
    "phi": prose(
        "the least favourable configuration: arm 1 has the effect {}, and the others {}",
        Math("θ'", r"\theta'"),
        Math("θ0", r"\theta_0"),
    ),
    "nu": ("the global null: every effect is 0",),
    "pwer": ("the null hypothesis of arm 1",),
}
ANY_EFFECTS = prose("any effects: arm {} has {}", Math("k", "k"), Math("δk", r"\delta_k"))
SPLITS = {
    "paper": "It is split into every pattern of above and below but the one that it excludes.",
    "compact": "It is written as everything, less the one pattern that it excludes.",
    "first": "It is split by the first of its parts that holds.",
}


def in_words(subject: Subject) -> Iterator[Block]:
    name = event_name(subject.name)
    family, analysis = split_name(subject.name)
    meaning = MEANINGS.get(family, "the formula below holds").format(analysis)
    if subject.spec.rule.superior_arms_leave and family in ("phi", "nu"):
        total = "power" if family == "phi" else "type I error of arm 1"
        meaning = (
            f"arm 1 is found superior at analysis {analysis}. These events add up to the {total}"
        )
    if subject.spec.joins and family == "psi":
        meaning = f"the arm that stays longest leaves at its own analysis {analysis}"
    is_pair = family == "pwer" and not subject.spec.rule.has_control
    if not subject.spec.rule.has_control:
        meaning = PAIR_MEANINGS.get(family, meaning).format(analysis)
    yield Heading(2, "1. The event")
    yield Paragraph(
        (
            name,
            f" is the event that {meaning}. It is taken under ",
            *SETTINGS.get("nu" if is_pair else family, ANY_EFFECTS),
            ".",
        )
    )
    # With one arm, the rule's unions over the others are empty, and would only hide the event.
    cases = subject.terms.cases
    is_lone = len(subject.event.arms) == len(cases) == 1 and cases[0].history.picks
    yield notation.event_formula(name, cases[0].history.event if is_lone else subject.event)


def drop_orders(subject: Subject) -> Iterator[Block]:
    terms = subject.terms
    yield Heading(2, "2. The drop orders")
    orders = sum(case.history.weight for case in terms.cases)
    distinct = sum(case.casts for case in terms.cases)
    if not any(roles for case in terms.cases for _, roles in case.history.picks):
        yield Paragraph("There are no orders to list: any union is left for the next step.")
        return
    merging = (
        "Arms with the same effect and size can swap labels without changing a probability. That "
        f"leaves {distinct:,} to integrate, each with the number of orders that it stands for as "
        "its weight."
        if distinct < orders
        else "No two of them differ only in the labels of exchangeable arms, so each has weight 1."
    )
    yield Paragraph(
        "The union runs over the ways in which arms can be dropped: here there "
        f"{'is' if orders == 1 else 'are'} {orders:,}. They exclude each other, so their "
        f"probabilities add. {merging}"
    )
    rows = list(
        islice((row for case in terms.cases for row in _order_rows(subject, case)), MAX_ROWS)
    )
    are_lowest = all(rank.lowest for case in terms.cases for rank, _ in case.history.picks)
    yield Table("", ["Arms dropped" if are_lowest else "Arms picked", "Weight", "Regions"], rows)
    if distinct > len(rows):
        yield Paragraph(
            f"The other {distinct - len(rows):,} differ in which arms are dropped.", aside=True
        )
    if any(case.history.is_merged for case in terms.cases):
        yield Paragraph(
            "Where the last drop is not listed, its two cases were the same but for one comparison "
            "and its opposite, and have been merged.",
            aside=True,
        )


def _order_rows(subject: Subject, case: Case) -> Iterator[list[str]]:
    few = case.casts <= MAX_ROWS
    casts = subject.terms.casts(case.history) if few else [subject.terms.first_cast(case)]
    for cast, ways in casts:
        drops = []
        for analysis, picks in groupby(case.history.picks, lambda pick: pick[0].analysis):
            who = [
                f"arm{'s' * (len(arms) > 1)} {listed(arms)}{REASONS[rank.lowest, rank.boundary]}"
                for rank, roles in picks
                if (arms := [str(arm) for arm in sorted(cast.get(role, role) for role in roles)])
            ]
            drops.append(f"{' and '.join(who) or 'none'} at analysis {analysis}")
        yield [", then ".join(drops) or "any", f"{ways:,}", f"{case.boxes:,}"]


def disjoint_regions(subject: Subject) -> Iterator[Block]:
    yield Heading(2, "3. Disjoint regions")
    event = subject.terms.cases[0].history.event
    unions = [part for part in conjuncts(event) if isinstance(part, Or)]
    expansion = subject.terms.expansion
    where = " In the first drop order:" if subject.terms.cases[0].history.picks else ""
    if unions:
        lead = "A normal integral is taken over a box, and a union is not one."
        used = {expansion_of(union, expansion) for union in unions}
        how = SPLITS[expansion if expansion in used else "first"]
        if len(used) > 1:
            how += " If its parts are not primitives, it is split by the first that holds."
        yield Paragraph(f"{lead} {how}{where}")
    else:
        yield Paragraph("No union is left to split: the first case is already one box.")
    for union in unions:
        count = count_boxes(union, expansion)
        if len(union.parts) > 5:
            yield Paragraph(
                f"A union of {len(union.parts)} events at analysis {min(union.analyses)} gives "
                f"{count:,} pieces."
            )
            continue
        rows = [(0, notation.join("P(", event_math(union), ")"))]
        for i, (sign, piece) in enumerate(islice(pieces(union, expansion), MAX_PIECES)):
            operator = "= " if i == 0 else "+ " if sign > 0 else "- "
            rows.append((2, notation.join(operator, "P(", event_math(piece), ")")))
        if count > len(rows) - 1 == MAX_PIECES:
            rows.append((2, Math(f"+ … ({count} pieces)", rf"+ \cdots \text{{ ({count} pieces)}}")))
        yield Formula(rows)
    dropped = (
        "" if expansion == "paper" else " Constraints that follow from the others are left out."
    )
    yield Paragraph(f"In all, the event has {plural(subject.terms.count, 'term')}.{dropped}")
