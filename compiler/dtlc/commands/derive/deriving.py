"""dtlc derive."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from dtlc.codegen.driver import check_choice, check_event
from dtlc.codegen.passes.rectangles import moments
from dtlc.codegen.passes.rectangles.terms import Terms
from dtlc.commands.derive import as_cuts, entries, integrals, steps
from dtlc.commands.derive.introduction import introduction
from dtlc.commands.derive.notation import event_name
from dtlc.commands.derive.subject import Subject, rational, symbolic_model
from dtlc.commands.opening import open_trial
from dtlc.errors import DtlcError, LimitError, caution
from dtlc.events.algebra.nodes import Event, H
from dtlc.events.algebra.printing import TEXT, formula
from dtlc.events.rule import alone
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.completing import set_up
from dtlc.presentation.blocks import Block, Document, Heading, Paragraph
from dtlc.progress import announce
from dtlc.results.base import Result, envelope
from dtlc.results.caveats import told_of
from dtlc.results.wording import describe_rule
from dtlc.runtime.trial import Trial, split_name
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.rule_choice import rule_class
from dtlc.trial.settings.values import word
from dtlc.trial.spec import Spec

MAX_TERMS = 10**9
MAX_VARIABLES = 250
MAX_LISTED = 2_000
FAMILIES = ("phi", "psi", "nu")
OWN_EVENT = "e"


@dataclass(frozen=True)
class Term(Result):
    """weight × P(lower < X ≤ upper). The entries are SymPy expressions."""

    number: int
    weight: int
    variables: tuple[Any, ...]
    lower: tuple[Any, ...]
    upper: tuple[Any, ...]
    mean: tuple[Any, ...]
    covariance: tuple[tuple[Any, ...], ...]

    def to_dict(self) -> dict[str, Any]:
        vectors = {
            name: list(map(str, getattr(self, name)))
            for name in ("variables", "lower", "upper", "mean")
        }
        covariance = [list(map(str, row)) for row in self.covariance]
        return {"number": self.number, "weight": self.weight, **vectors, "covariance": covariance}

    def _document(self) -> Document:
        term = moments.Integral(
            self.weight, self.variables, self.lower, self.upper, self.mean, self.covariance
        )
        blocks = integrals.group_blocks({self.number: term}, integrals.Names())
        return Document("", [*blocks, Paragraph(f"The term's weight is {self.weight}.")])


@dataclass(frozen=True, repr=False)
class Derivation(Result):
    _subjects: list[Subject] = field(compare=False)

    @property
    def terms(self) -> list[Term]:
        """The terms of the one event that was asked for."""
        if len(self._subjects) > 1:
            raise DtlcError(
                "This derivation holds several events: ask for one, as in event='phi2'."
            )
        if self._subjects[0].only is None and self._subjects[0].terms.count > MAX_LISTED:
            raise LimitError(f"At most {MAX_LISTED:,} terms are listed: ask for one, as in term=2.")
        return _listed(self._subjects[0])

    def to_dict(self) -> dict[str, Any]:
        events = {subject.name: _figures(subject) for subject in self._subjects}
        figures = next(iter(events.values())) if len(events) == 1 else {"events": events}
        return envelope("derive", self._subjects[0].spec, figures)

    def _document(self) -> Document:
        spec, names = self._subjects[0].spec, integrals.Names()
        blocks = list(introduction(self._subjects))
        for subject in self._subjects:
            announce(f"Deriving {subject.name}")
            blocks += _explain(subject, names)
        return Document(spec.title or f"Derivation: {describe_rule(spec)[:-1]}", blocks)

    def __repr__(self) -> str:
        return f"<Derivation of {', '.join(subject.name for subject in self._subjects)}>"


@keeps_inputs
def derive(
    file: FilePath | None = None,
    /,
    *,
    event: str | Event | None = None,
    expansion: str = "paper",
    term: int | None = None,
    sizes: str = "trial",
    entry: str | tuple[int, int] | None = None,
    **settings: Any,
) -> Derivation:
    """Derive one event ("phi2", or your own), or all. With no arms given, K is the paper's 3.

    `entry` is a row and a column of one term's covariance matrix, which is then worked out.
    """
    check_choice("expansion", expansion := word(expansion), ("paper", "compact"))
    check_choice("sizes", sizes := word(sizes), ("trial", "stages", "arms"))
    given = (opened := open_trial(file, settings, "derive")).given
    is_sized = given.keys() & {"arms", "schedule", "effects"}
    if not is_sized and rule_class(given).parameters().keys() & {"arms", "schedule"}:
        given["arms"] = max([3, *event.arms]) if isinstance(event, Event) else 3
    spec = resolve(given)
    if spec.joins and (sizes != "trial" or not spec.rule.superior_arms_leave):
        raise DtlcError(
            "With joins, derive needs the trial's own sizes, and stop_when = each: leave both out."
        )
    events = _events(spec, event)
    if entry is not None and len(events) > 1:
        raise DtlcError("entry picks one entry of one event's matrix: give event too, as in phi2.")
    if term is not None and len(events) > 1:
        raise DtlcError("term picks one term of one event: give event too, as in phi2.")
    # Sizes do not change the count, so an absurd request is refused before a design is sought.
    subjects: list[Subject] = []
    for name, tree in events.items():
        subjects.append(_subject(name, tree, spec, None, expansion, sizes))
        _check_size(subjects)
    if term is not None and term not in range(1, (count := subjects[0].terms.count) + 1):
        raise DtlcError(f"term must be a whole number from 1 to {count:,}, not {term!r}.")
    place = None
    if entry is not None:
        if not subjects[0].terms.count:
            raise DtlcError("That event cannot happen, so it has no matrix: give entry another.")
        place = entries.place_of(entry, len(subjects[0].terms.box(term := term or 1)[1]))
    has_numbers = spec.endpoint.target is not None or None not in (spec.n, spec.effects)
    if spec.test.is_stagewise:
        caution(
            "A combination test is no event of its rule. These are the events of the planned test, "
            "and they are given no values."
        )
    elif has_numbers and not spec.endpoint.needs_patients:
        try:
            trial = told_of(spec, set_up(spec, opened.saved)).trial
        except DtlcError:
            # A lesson needs no patients, nor a calendar that has enough of them.
            trial = told_of(spec := spec.approximate, set_up(spec)).trial
        subjects = [
            _subject(name, tree, spec, trial, expansion, sizes) for name, tree in events.items()
        ]
    return Derivation([replace(subject, only=term, entry=place) for subject in subjects])


def _events(spec: Spec, asked: str | Event | None) -> dict[str, Event]:
    rule = spec.rule
    if asked is not None and not isinstance(asked, str):
        check_event(asked)
        if max(asked.arms, default=1) > spec.arms or max(asked.analyses, default=1) > rule.analyses:
            raise DtlcError(
                "The event has more arms or analyses than the trial: set arms or schedule."
            )
        if _has_hypotheses(asked):
            raise DtlcError(
                "An event that depends on which hypotheses are true has no one derivation: use nu."
            )
        return {OWN_EVENT: asked}
    names = ["pwer", *(f"{family}{j}" for family in FAMILIES for j in range(1, rule.analyses + 1))]
    if asked is not None:
        name = word(asked).replace("φ", "phi").replace("ψ", "psi").replace("ν", "nu")
        if name not in names:
            raise DtlcError(
                "event must be pwer, or phi, psi or nu with an analysis from 1 to "
                f"{rule.analyses} (as phi1), not {asked!r}."
            )
        names = [name]
    elif not rule.has_control:
        names = ["pwer", "phi1", *["phi2"] * (rule.analyses > 1 and rule.arms < 4)]
    elif rule.joins:
        names = names[: 1 + rule.analyses]
    if not rule.has_control and any(is_vast(rule.arms, *split_name(name)) for name in names):
        raise LimitError(
            "With no control, that event has too many terms to write out: ask for phi1 or pwer, or "
            "use three arms and an earlier analysis."
        )
    # A late arm stops by itself, so its own events need no word of the others.
    own = alone(rule) if rule.joins else rule
    return {
        family + j: getattr(rule if family == "psi" else own, family)(int(j)) if j else rule.pwer()
        for family, j in map(split_name, names)
    }


def is_vast(arms: int, family: str, analysis: str) -> bool:
    """Each analysis passed multiplies the terms by the ways in which pairs can stand."""
    passed = int(analysis or 1) - (family != "psi")
    return family != "pwer" and (arms > 8 or (passed > {2: 6, 3: 1}.get(arms, 0)))


def _has_hypotheses(event: Event) -> bool:
    return isinstance(event, H) or any(map(_has_hypotheses, event.children))


def _subject(
    name: str, event: Event, spec: Spec, trial: Trial | None, expansion: Any, sizes: str
) -> Subject:
    family = split_name(name)[0]
    symbols: tuple[Any, ...] = moments.any_effects(spec.arms)
    early: tuple[Any, ...] = moments.any_effects(spec.arms, "gamma")
    if family == "phi":
        symbols, early = (moments.favouring_first(spec.arms, name) for name in ("theta", "eta"))
        has_targets = all(reading.endpoint.target is not None for reading in spec.readings)
        trial = spec.target.scenario(trial, "lfc") if trial and has_targets else None
    elif family in ("nu", "pwer"):
        symbols = early = zeros = (0,) * spec.arms
        trial = trial and trial.with_effects(zeros)
        if trial is not None and family == "pwer" and not spec.binding:
            trial = trial.ignoring_futility()
    model = symbolic_model(spec, trial, symbols, sizes).with_early(spec.reads.on_early(early))
    model = replace(model, selections=spec.reads.selections, joins=tuple(map(rational, spec.joins)))
    terms = Terms(event, model, "first" if name == "pwer" else expansion)
    return Subject(name, event, terms, None, spec, trial)


def _check_size(subjects: list[Subject]) -> None:
    first = "Ask for one event (as phi2), or use" if len(subjects) > 1 else "Use"
    last = subjects[-1]
    ways = ["the compact expansion"] if last.terms.expansion == "paper" else []
    ways += ["an earlier analysis"] if max(last.event.analyses, default=1) > 1 else []
    remedy = f"{first} {', or '.join([*ways, 'fewer arms'])}."
    if sum(subject.terms.count for subject in subjects) >= MAX_TERMS:
        raise LimitError(f"That derivation is past the limit of {MAX_TERMS:,} terms. {remedy}")
    if any(len(case.history.event.children) > MAX_VARIABLES for case in last.terms.cases):
        raise LimitError(f"Its terms are past the limit of {MAX_VARIABLES} variables. {remedy}")


def _explain(subject: Subject, names: integrals.Names) -> Iterator[Block]:
    yield Heading(1, ("The event ", event_name(subject.name)))
    if subject.entry is not None:
        yield from integrals.group_blocks(subject.shown, names)
        yield from _entry(subject)
        return
    yield from steps.in_words(subject)
    if not subject.terms.count:
        yield Paragraph("It cannot happen, so it has no terms, and probability 0.")
        return
    yield from steps.drop_orders(subject)
    yield from steps.disjoint_regions(subject)
    yield from integrals.term_moments(subject, names)
    yield from integrals.integrals(subject, names)
    yield from as_cuts.as_cuts(subject) if subject.spec.rule.has_control else ()


def working_of(derivation: Derivation) -> Iterator[Block]:
    """Of the entry that was asked for, and nothing else."""
    return _entry(derivation._subjects[0])


def _entry(subject: Subject) -> Iterator[Block]:
    assert subject.entry is not None
    (term,) = subject.shown.values()
    yield Heading(2, f"An entry of term {subject.only}'s matrix")
    yield from entries.one_entry(subject.terms.model, term.variables, *subject.entry)


def _listed(subject: Subject) -> list[Term]:
    numbers = [subject.only] if subject.only else range(1, subject.terms.count + 1)
    return [Term(number, **vars(subject.terms.integral(number))) for number in numbers]


def _figures(subject: Subject) -> dict[str, Any]:
    count = subject.terms.count
    figures: dict[str, Any] = {
        "event": subject.name,
        "formula": formula(subject.event, TEXT),
        "expansion": subject.terms.expansion,
        "term_count": count,
    }
    if subject.only is None and count > MAX_LISTED:
        note = (
            f"{subject.name} has {count:,} terms, too many to list: ask for one with --event "
            f"{subject.name} --term 1."
        )
        return figures | {"summary": caution(note)}
    if subject.entry is not None:
        (one,) = subject.shown.values()
        figures["entry"] = entries.figures(subject.terms.model, one.variables, *subject.entry)
    figures["terms"] = [term.to_dict() for term in _listed(subject)]
    for term in figures["terms"] if not subject.is_summarised else []:
        term.update(subject.values[term["number"]]._asdict() if subject.values else {})
    return figures | (
        {} if subject.is_summarised or subject.total is None else subject.total._asdict()
    )
