"""Print a tree as a formula, in plain text or LaTeX."""

from dataclasses import dataclass

from dtlc.events.algebra.nodes import (
    ALWAYS,
    NEVER,
    A,
    AllBut,
    And,
    Arm,
    ArmSet,
    B,
    C,
    Event,
    Every,
    Exceeds,
    H,
    Index,
    Indexed,
    Junction,
    Not,
)


@dataclass(frozen=True)
class Notation:
    """Format strings for each piece of a formula."""

    atom: str
    lower: str
    name: str
    meet: str
    join: str
    every: str
    some: str
    member: str
    subset: str
    sized: str
    all_but: str
    braces: str
    minus: str
    dots: str
    brackets: str
    at_most: str
    complement: str
    always: str
    never: str


TEXT = Notation(
    atom="{}({})",
    lower="{}ˡ",
    name="{}{}",
    meet=" ∩ ",
    join=" ∪ ",
    every="⋂[{}] ",
    some="⋃[{}] ",
    member="{} ∈ {}",
    subset="{} ⊆ {}",
    sized="{}, |{}| = {}",
    all_but="{}, all but {}",
    braces="{{{}}}",
    minus=" ∖ ",
    dots="…",
    brackets="({})",
    at_most=" ≤ ",
    complement="¬({})",
    always="Ω",
    never="∅",
)
LATEX = Notation(
    atom="{}_{{{}}}",
    lower=r"{}^{{\ell}}",
    name="{}_{{{}}}",
    meet=r" \cap ",
    join=r" \cup ",
    every=r"\bigcap_{{{}}} ",
    some=r"\bigcup_{{{}}} ",
    member=r"{} \in {}",
    subset=r"{} \subseteq {}",
    sized=r"{},\ |{}| = {}",
    all_but=r"{},\ \text{{all but }} {}",
    braces=r"\{{{}\}}",
    minus=r" \setminus ",
    dots=r"\ldots",
    brackets="({})",
    at_most=r" \le ",
    complement=r"\neg({})",
    always=r"\Omega",
    never=r"\emptyset",
)


def formula(event: Event, style: Notation) -> str:
    if event in (ALWAYS, NEVER):
        return style.always if event == ALWAYS else style.never
    match event:
        case A(arm, analysis, boundary) | B(arm, analysis, boundary):
            letter = type(event).__name__
            letter = style.lower.format(letter) if boundary == "lower" else letter
            return style.atom.format(letter, f"{_arm(arm, style)},{analysis}")
        case C(arm, rival, analysis):
            return style.atom.format("C", f"{_arm(arm, style)},{_arm(rival, style)},{analysis}")
        case Exceeds(_, arms, analysis, boundary, true):
            place = ",".join([*(_arm(arm, style) for arm in arms), str(analysis)])
            sides = (
                style.atom.format(event.statistic.name, place),
                "0" if boundary == "zero" else style.name.format(boundary[0], analysis),
            )
            return style.brackets.format((" > " if true else style.at_most).join(sides))
        case H(arm, true):
            text = style.atom.format("H", _arm(arm, style))
            return text if true else style.complement.format(text)
        case Not(inner):
            return style.complement.format(formula(inner, style))
        case Junction(parts):
            return _sign(event, style).join(_operand(part, style) for part in parts)
        case Indexed():
            return _binder(event, style) + _operand(event.body, style)
    raise TypeError(f"unknown node {type(event).__name__}")


def lines(event: Event, style: Notation, width: int = 64) -> list[tuple[int, str]]:
    """The formula broken into (indent, text) lines of about `width` printed characters."""
    if len(formula(event, TEXT)) <= width or not event.children:
        return [(0, formula(event, style))]
    if isinstance(event, Junction):
        return _junction_lines(event, style, width)
    (body,) = event.children
    head = _binder(event, style) + "(" if isinstance(event, Indexed) else style.complement[:-3]
    *first, (indent, last) = lines(body, style, width)
    return [(0, head), *((i + 1, text) for i, text in first), (indent + 1, last + ")")]


def _junction_lines(event: Junction, style: Notation, width: int) -> list[tuple[int, str]]:
    result: list[tuple[int, str]] = []
    room = 0
    for part in event.parts:
        sign = _sign(event, style) if result else ""
        length = len(_operand(part, TEXT)) + 3
        if length <= room:
            result[-1] = (result[-1][0], result[-1][1] + sign + _operand(part, style))
            room -= length
            continue
        block = lines(part, style, width)
        if isinstance(part, Junction):
            block[0] = (0, "(" + block[0][1])
            block[-1] = (block[-1][0], block[-1][1] + ")")
        result += [(0, sign.lstrip() + block[0][1]), *block[1:]]
        room = width - length
    return result


def _sign(event: Junction, style: Notation) -> str:
    return style.meet if isinstance(event, And) else style.join


def _operand(event: Event, style: Notation) -> str:
    text = formula(event, style)
    return style.brackets.format(text) if isinstance(event, Junction) and event.parts else text


def _binder(event: Indexed, style: Notation) -> str:
    name = _arm(event.index, style)
    relation = style.subset if event.index.is_set else style.member
    scope = relation.format(name, _arm_set(event.over, style))
    if isinstance(event.size, AllBut):
        scope = style.all_but.format(scope, event.size.count)
    elif event.index.is_set and event.size is not None:
        scope = style.sized.format(scope, name, event.size)
    return (style.every if isinstance(event, Every) else style.some).format(scope)


def _arm(arm: Arm, style: Notation) -> str:
    if isinstance(arm, int):
        return str(arm)
    stem = arm.name.rstrip("0123456789")
    return arm.name if stem == arm.name else style.name.format(stem, arm.name[len(stem) :])


def _arm_set(arms: ArmSet, style: Notation) -> str:
    if isinstance(arms.base, Index):
        base = _arm(arms.base, style)
        pieces = [base if arms.base.is_set else style.braces.format(base)]
    else:
        members = [str(arm) for arm in sorted(arms.base)]
        if len(members) > 4 and max(arms.base) - min(arms.base) == len(members) - 1:
            members = [members[0], style.dots, members[-1]]
        pieces = [style.braces.format(",".join(members))]
    sets = [arm for arm in arms.without if isinstance(arm, Index) and arm.is_set]
    singles = [_arm(arm, style) for arm in arms.without if arm not in sets]
    pieces += [_arm(arm, style) for arm in sets]
    if singles:
        pieces.append(style.braces.format(",".join(singles)))
    return style.minus.join(pieces)
