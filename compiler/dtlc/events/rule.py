"""From what a rule does at one analysis to the events of the whole trial."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from typing import NamedTuple

from dtlc.errors import DtlcError, LimitError
from dtlc.events.algebra.indexing import arm_set, intersection, left_out, union
from dtlc.events.algebra.nodes import (
    ALWAYS,
    NEVER,
    A,
    Arm,
    ArmSet,
    C,
    Event,
    H,
    Index,
    all_of,
    any_of,
    conjuncts,
)
from dtlc.events.algebra.rewriting import for_arm

Then = Callable[[ArmSet], Event]
Leaving = Callable[[Index, int], Event]
Course = tuple[ArmSet, ...]
"""The arms present at each analysis so far."""
MAX_ARMS = 30
MAX_ANALYSES = 30


class Claim(NamedTuple):
    """What `rejects` says at one analysis, taken apart so that it can be asked of any arm."""

    ending: Event
    """The part that says that the trial ends."""
    own: Callable[[Arm], Event]
    """The rest."""
    ends_trial: bool
    may_stay: bool
    """Whether an arm can be found superior, and go on."""

    def of_arm(self, k: Arm) -> Event:
        return self.own(k) & self.ending


class Rule(ABC):
    """A design. A subclass says when the trial stops, and how it goes on.

    Its constructor's parameters are the settings that shape it, such as `schedule`, or `arms`
    and `stages`.
    """

    name: str
    """By default the class's, as in my-rule for MyRule."""
    aliases: tuple[str, ...] = ()
    label: str
    """A few words that can open a table."""
    words: str
    """What happens at an interim analysis, for the protocol. By default, the docstring."""
    arms: int
    analyses: int
    schedule: tuple[int, ...] | None = None
    """The arms in each stage, where the rule fixes their number. With futility, the most."""
    futility: bool = False
    """Whether the rule uses the lower boundary."""
    futile_arms_leave: bool = False
    """Whether an arm below it always leaves. Only then may the PWER count on that."""
    superior_arms_leave: bool = False
    """Whether an arm above the boundary is found superior, and leaves, while the rest go on."""
    trials: int = 1
    """Independent copies of the trial, each with a control of its own."""
    worst_at_global_null: bool = False
    """Whether the family-wise error is proved to be largest when no arm works."""
    has_control: bool = True
    joins: tuple[float, ...] = ()
    """If arms open late, the stages that pass before each. Its analyses are then each arm's own."""

    def __init_subclass__(cls) -> None:
        # A changed rule must not pass under its parent's name or description.
        name = vars(cls).get("name", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower())
        summary = " ".join(inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].split())
        defaults = {
            "name": name,
            "aliases": (),
            "label": f"the rule {name}",
            "words": summary or f"Each interim analysis follows the rule {name}.",
        }
        for key in defaults.keys() - vars(cls).keys():
            setattr(cls, key, defaults[key])

    @classmethod
    def parameters(cls) -> Mapping[str, inspect.Parameter]:
        found = inspect.signature(cls).parameters
        if any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in found.values()):
            parent = next(base for base in cls.__mro__[1:] if issubclass(base, Rule))
            return parent.parameters()
        return found

    @property
    def settings(self) -> frozenset[str]:
        """Of the settings that only some rules use, those that this one takes."""
        taken = set(self.parameters())
        if self.early_stop or (self.analyses == 1 and taken & {"schedule", "stages"}):
            taken |= {"boundary", "stop_at"}
        if self.futility or "futility" in taken:
            taken |= {"futility", "binding"}
        return frozenset(taken)

    @property
    def options(self) -> dict[str, str]:
        """The choices, other than defaults, that this rule was built with."""
        return {}

    @property
    def is_built_in(self) -> bool:
        return type(self).__module__.startswith("dtlc.events.rules.")

    @abstractmethod
    def stops(self, present: ArmSet, j: int) -> Event:
        """The trial stops at the interim analysis j."""

    @abstractmethod
    def goes_on(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        """The trial passes analysis j, dropping only droppable arms, and `then(kept)` holds."""

    @property
    def early_stop(self) -> bool:
        return any(self.stops(everyone(self), j) != NEVER for j in range(1, self.analyses))

    def recommends(self, present: ArmSet, j: int) -> Event:
        """The trial ends at analysis j with arm 1 above the boundary and above every other arm.

        Where superior arms leave one by one, each of them is recommended.
        """
        if self.superior_arms_leave:
            return self.rejects(present, j)
        return A(1, j) & intersection(present - 1, lambda k: C(1, k, j)) & self.ends(present, j)

    def rejects(self, present: ArmSet, j: int) -> Event:
        """Arm 1 is found superior at analysis j. Every error rate is derived from this."""
        return A(1, j) & self.judges(present, j)

    def judges(self, present: ArmSet, j: int) -> Event:
        """The arms above the boundary at analysis j are found superior."""
        return ALWAYS if self.superior_arms_leave else self.ends(present, j)

    def ends(self, present: ArmSet, j: int) -> Event:
        return ALWAYS if j == self.analyses else self.stops(present, j)

    def reaches(
        self,
        j: int,
        then: Then,
        keeping: int | None = None,
        leaving: Leaving | None = None,
        start: tuple[int, int] | None = None,
    ) -> Event:
        """The trial reaches analysis j (with arm `keeping` still in), and `then(present)` holds.

        `leaving(k, i)` must hold of each arm k that leaves at an earlier analysis i. `start` is
        the analysis to begin from and the number of arms there, if not the first and all.
        """

        def passing(course: Course, kept: ArmSet) -> Event:
            if leaving is None:
                return ALWAYS
            return _each(left_out(course[-1], kept), lambda k: leaving(k, len(course)))

        return self._follow(j, lambda course: then(course[-1]), passing, keeping, start)

    def _follow(
        self,
        j: int,
        then: Callable[[Course], Event],
        passing: Callable[[Course, ArmSet], Event],
        keeping: int | None = None,
        start: tuple[int, int] | None = None,
    ) -> Event:
        """As `reaches`, with `passing(course, kept)` at each earlier analysis."""
        if j not in range(1, self.analyses + 1):
            raise DtlcError(f"This rule has analyses 1 to {self.analyses}, and no analysis {j}.")

        def onward(course: Course) -> Event:
            if len(course) == j:
                return then(course)
            present = course[-1]
            droppable = present if keeping is None else present - keeping
            return self.goes_on(
                present,
                droppable,
                len(course),
                lambda kept: passing(course, kept) & onward((*course, kept)),
            )

        first, arms = start or (1, self.arms)
        return onward((arm_set(range(1, arms + 1)),) * first)

    def _claim(self, course: Course) -> Claim:
        present, j = course[-1], len(course)
        rejects, ends = self.rejects(present, j), self.ends(present, j)
        ending = all_of(part for part in conjuncts(rejects) if part in conjuncts(ends))
        own = all_of(part for part in conjuncts(rejects) if part not in conjuncts(ends))
        ends_trial = rejects == NEVER or ending == ends
        leaves = self.superior_arms_leave and A(1, j) in conjuncts(rejects)
        return Claim(
            ending, lambda k: for_arm(own, k, self.arms), ends_trial, not (ends_trial or leaves)
        )

    def phi(self, j: int) -> Event:
        """Φ_j: the trial ends at analysis j and recommends arm 1."""
        return self.reaches(j, lambda present: recommended(self, present, j), keeping=1)

    def psi(self, j: int) -> Event:
        """Ψ_j: the trial ends at analysis j."""
        return self.reaches(j, lambda present: self.ends(present, j))

    def nu(self, j: int) -> Event:
        """ν_j: analysis j is the first at which arm 1 is found superior, best or not."""

        def not_yet(course: Course, kept: ArmSet) -> Event:
            claim = self._claim(course)
            return ~claim.of_arm(1) if claim.may_stay else ALWAYS

        return self._follow(j, lambda course: self.rejects(course[-1], j), not_yet, keeping=1)

    def present(self, j: int) -> Event:
        """Arm 1 recruits in stage j."""
        return self.reaches(j, lambda _: ALWAYS, keeping=1)

    def fwer(self, j: int) -> Event:
        """Analysis j is the first at which a null arm is found superior."""

        def false_claim(course: Course) -> Event:
            claim = self._claim(course)
            return claim.ending & union(course[-1], lambda k: H(k) & claim.own(k))

        def none_yet(course: Course, kept: ArmSet) -> Event:
            if (claim := self._claim(course)).ends_trial:
                return ALWAYS
            among = [course[-1]] if claim.may_stay else left_out(course[-1], kept)
            return _each(among, lambda k: ~H(k) | ~claim.of_arm(k))

        return self._follow(j, false_claim, none_yet)

    def every(self, j: int) -> Event:
        """The trial ends at analysis j, and every null arm has been found superior.

        With the hypotheses swapped, this and `fwer` concern the arms that work.
        """

        def all_found(arms: list[ArmSet], course: Course, is_end: bool) -> Event:
            *earlier, last = (self._claim(course[: i + 1]) for i in range(len(course)))
            claims = [claim for claim in earlier if claim.may_stay]
            if is_end or not last.ends_trial:
                claims.append(last._replace(ending=ALWAYS) if is_end else last)
            return _each(arms, lambda k: ~H(k) | any_of(claim.of_arm(k) for claim in claims))

        return self._follow(
            j,
            lambda course: self.ends(course[-1], j) & all_found([course[-1]], course, True),
            lambda course, kept: all_found(left_out(course[-1], kept), course, False),
        )

    def pwer(self) -> Event:
        """Arm 1 crosses the boundary at some analysis, whatever becomes of the other arms."""
        event: Event = A(1, self.analyses)
        early_stop = self.early_stop
        for j in reversed(range(1, self.analyses)):
            stays = A(1, j, "lower") if self.futile_arms_leave else ALWAYS
            event = (A(1, j) if early_stop else NEVER) | (stays & event)
        return event

    def check_limits(self) -> None:
        if self.arms > MAX_ARMS or self.analyses > MAX_ANALYSES:
            raise LimitError(
                f"A rule may have {MAX_ARMS} arms and {MAX_ANALYSES} analyses at most."
            )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        layout = f"K = {self.arms * self.trials}, J = {self.analyses}"
        if self.schedule is not None:
            layout = f"schedule {':'.join(map(str, self.schedule))}"
        if self.joins:
            layout += f", joins {','.join(f'{stages:g}' for stages in self.joins)}"
        return ", ".join([self.name, layout, *(f"{k} {v}" for k, v in self.options.items())])


def changed(rule: Rule, **attributes: object) -> Rule:
    other = copy(rule)
    vars(other).update(attributes)
    return other


def alone(rule: Rule) -> Rule:
    """The rule for one arm, which opens at the start."""
    return changed(rule, arms=1, joins=())


def one_by_one(rule: Rule) -> Rule:
    """With late arms: the same rule, but that no arm's claim ends the others' part."""
    return changed(rule, superior_arms_leave=True) if rule.joins else rule


def everyone(rule: Rule) -> ArmSet:
    return arm_set(range(1, rule.arms + 1))


def is_usual_claim(rule: Rule, present: ArmSet, j: int) -> bool:
    """Whether every arm above the boundary is found superior, as it leaves or the trial ends."""
    return rule.rejects(present, j) == A(1, j) & Rule.judges(rule, present, j)


def recommended(rule: Rule, present: ArmSet, j: int) -> Event:
    """No arm is recommended that is not found superior."""
    event = rule.recommends(present, j)
    return (
        event
        if not rule.has_control or is_usual_claim(rule, present, j)
        else event & rule.rejects(present, j)
    )


def _each(sets: list[ArmSet], body: Callable[[Index], Event]) -> Event:
    return all_of(intersection(arms, body) for arms in sets)


def check_stop_when(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise DtlcError(
            f"stop_when must be {' or '.join(choices)} for the rule {name}, not {value}."
        )
