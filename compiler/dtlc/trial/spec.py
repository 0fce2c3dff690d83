"""One checked description of a trial. Its fields declare the settings that every trial has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dtlc.events.rule import MAX_ANALYSES, MAX_ARMS, Rule, alone, changed, one_by_one
from dtlc.events.rules.catalogue import BUILT_IN, DEFAULT
from dtlc.multiplicity.combination import Slot, slots_of
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.designing import Allocation
from dtlc.runtime.searches.futility import spends_beta
from dtlc.runtime.targets import Target
from dtlc.runtime.trial import Trial, read_trial
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.trial_data import TrialData
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.early import OneOutcome, Reading
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.groups import Groups, NoControl, Platform, SeparateControls
from dtlc.trial.outcomes import NormalTheory, choose_outcomes
from dtlc.trial.settings import readers, values
from dtlc.trial.settings.declaring import COMMANDS, EVALUATING, Topic, one_of, setting, switch
from dtlc.trial.settings.rule_choice import read_rule
from dtlc.trial.settings.values import each, whole, within
from dtlc.trial.testing import PooledTest

_SIZED, _SIMULATING = EVALUATING | {"analyse"}, COMMANDS - {"generate", "derive"}


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The defaults are filled in, and lists have their full length."""

    given: Mapping[str, Any] = field(compare=False)
    """The settings as they came: to be saved, or to make another trial from."""
    endpoint: Endpoint
    reads: OneOutcome
    test: PooledTest
    tests_a_reference: bool = False
    """Whether its boundaries are those of the reference trial, and not of its own rule."""
    spent_futility: Numbers | None = None
    """Where it `borrows_futility`: the interim boundaries, once they are known."""
    pace: Pace | None
    data: DataFormat
    sd: Numbers
    """The control's, then each arm's."""
    n_arms: tuple[Numbers, ...] | None
    """A row for each arm, where they were given. `n` is then the first."""
    fixed: tuple[float | None, ...]
    """Where some of upper is auto: the rest, with None for those."""

    names: tuple[str, ...] = setting(
        Topic.TRIAL,
        "Treatments",
        readers.arms,
        "Number of active arms, or their names.",
        name="arms",
    )
    schedule: tuple[int, ...] | None = setting(
        Topic.TRIAL,
        "Arms in each stage",
        each(lambda v: whole(v, 1, MAX_ARMS), ",;:", decimals=False),
        "Active arms in each stage, as 4:2:1; with futility, the most.",
        "drop one at a time",
        compare=False,
    )
    rule: Rule = setting(
        Topic.TRIAL, "Rule", read_rule, f"{', '.join(BUILT_IN)}, or your own.", DEFAULT.name
    )
    joins: Numbers = setting(
        Topic.TRIAL,
        "Arms join after",
        readers.joins,
        "For each arm, the stages that pass before it opens, as 0,0,1.5.",
        "all 0",
    )
    title: str = setting(
        Topic.TRIAL, "Title", values.text, "Shown in tables and reports.", default=""
    )

    alpha: float = setting(
        Topic.ERRORS,
        "Significance level",
        readers.chance(1e-8, 0.499),
        "Significance level.",
        "0.025 for each side",
    )
    """The error that may be spent on benefit: half of a two-sided level."""
    sided: int = setting(
        Topic.ERRORS,
        "Sides",
        readers.sided,
        "1, or 2: alpha is two-sided, and half of it is spent on benefit.",
        default=1,
        choices=("1", "2"),
    )
    error_rate: str = one_of(
        Topic.ERRORS,
        "Error rate held",
        "The error held at alpha: pwer or fwer.",
        {"pwer": ["pairwise"], "fwer": ["family-wise"]},
        default="pwer",
        usual="pwer; fwer with an early outcome or a closed test",
    )
    testing: str = one_of(
        Topic.ERRORS,
        "Testing",
        "planned; or a closed test of the FWER, under which a committee may change the arms and "
        "the sizes: combination (inverse-normal) or closed (conditional error).",
        ("planned", "closed", "combination"),
        default="planned",
    )
    power: float = setting(
        Topic.ERRORS,
        "Power",
        readers.chance(1e-8, 0.999999),
        "Power under the least favourable configuration.",
        default=0.9,
        slider=(0.5, 0.99, 0.01, 0.9),
    )
    basis: str | None = one_of(
        Topic.ERRORS,
        "Power rests on",
        "What the figures rest on: patients (the real test, on the real kind of outcome) or "
        "approximate (normal theory alone, with a known sd).",
        ("patients", "approximate"),
        name="outcomes",
        usual="patients",
    )
    nominal_alpha: float | None = setting(
        Topic.ERRORS,
        "Nominal level",
        readers.chance(1e-10, 0.499),
        "The level at which to solve the boundaries.",
        "alpha, or lower where the test's true error would pass it",
        compare=False,
    )

    stages: int | None = setting(
        Topic.ANALYSES,
        "Analyses",
        lambda v: whole(v, 1, MAX_ANALYSES),
        "Analyses: for mams, separate, one arm, and optimise.",
        "3",
        compare=False,
    )
    timing: Numbers = setting(
        Topic.ANALYSES,
        "Timing",
        each(readers.positive(1e-12, 1e12, percent=True), ",;:"),
        "Cumulative size of an arm at each analysis, on any scale.",
        "1,2,3",
    )
    boundary: str = setting(
        Topic.ANALYSES,
        "Efficacy boundary",
        readers.boundary,
        "obf, pocock, triangular, wang-tsiatis:D, haybittle-peto, spend-obf, spend-pocock, "
        "spend-hsd:G, spend-power:R, or the error spent by each analysis, as "
        "spend:0.001,0.01,0.025.",
        default="obf",
        examples=("obf", "pocock", "triangular", "wang-tsiatis:0.25", "spend-obf", "spend-pocock"),
    )
    stop_at: tuple[int, ...] = setting(
        Topic.ANALYSES,
        "May stop at",
        readers.stop_at,
        "Interim analyses that may stop for superiority: a list, all or none.",
        "all",
    )
    stop_when: str | None = one_of(
        Topic.ANALYSES,
        "Stops when",
        "What stops the trial early. superiority-dtl: all (default) kept arms are above the "
        "boundary, or any is. mams: any (default) is, or each arm leaves as it crosses.",
        ("all", "any", "each"),
        compare=False,
    )
    futility: str | Numbers = setting(
        Topic.ANALYSES,
        "Futility boundary",
        readers.futility,
        "Arms not above it leave: zero, symmetric, triangular, none, z values, or a spending "
        "function of 1 - power, as spend-hsd:-2.",
        "zero for mams and separate, else none",
        examples=("zero", "symmetric", "triangular", "spend-hsd:-2", "none"),
        is_one_or_many=True,
    )
    binding: bool = switch(
        Topic.ANALYSES,
        "Futility is binding",
        "Whether the error rate counts on futility being obeyed.",
        default=False,
    )

    control_ratio: Numbers = setting(
        Topic.ALLOCATION,
        "Control to arm",
        each(readers.ratio),
        "Control size over arm size: one number, or one per analysis.",
        "1",
        is_one_or_many=True,
    )
    arm_ratio: Numbers = setting(
        Topic.ALLOCATION,
        "Arms' sizes",
        each(readers.ratio, ",;:"),
        "Relative size of each active arm.",
        "all 1",
    )
    round_events: str = one_of(
        Topic.ALLOCATION,
        "Whole events",
        "Time to event, with one arm: round up the total of events, or each group's.",
        ("total", "groups"),
        default="total",
    )

    n: Numbers | None = setting(
        Topic.GIVEN,
        "Sizes",
        readers.sizes,
        "An arm's first-stage size, its cumulative sizes, or a row for each arm (10,20;15,30).",
        "the design's",
        commands=_SIZED,
    )
    n_control: Numbers | None = setting(
        Topic.GIVEN,
        "Control's sizes",
        each(readers.group_size, decimals=False),
        "The same for the control.",
        commands=_SIZED,
    )
    upper: Numbers | None = setting(
        Topic.GIVEN,
        "Boundaries",
        each(readers.upper),
        "Boundaries as z values; inf for none, auto to solve for one.",
        "the design's",
        commands=COMMANDS,
    )
    effects: Numbers | None = setting(
        Topic.GIVEN,
        "True effects",
        each(readers.effect),
        "Each arm's true effect: a difference in means, or a log ratio with benefit above 0.",
        "the least favourable configuration",
        percent_hint="For a binary endpoint, use rates.",
    )

    minimise: str = setting(
        Topic.SEARCH,
        "Minimise",
        readers.objective,
        "The expected size under lfc, null or all; max-n; or weights, as lfc=2,max-n=1.",
        default="lfc",
    )
    max_n: int | None = setting(
        Topic.SEARCH,
        "Largest size",
        readers.size,
        "The largest size allowed; with a calendar, the most recruited.",
    )
    smallest_stage: int | None = setting(
        Topic.SEARCH,
        "Smallest stage",
        readers.size,
        "The fewest that a stage may add to an arm.",
        "a tenth of its last size",
    )

    method: str = one_of(
        Topic.COMPUTATION,
        "Method",
        "auto (cuts where they apply), cuts, network (for joins), rectangles or simulation.",
        ("auto", "cuts", "network", "rectangles", "simulation"),
        default="auto",
        commands=COMMANDS - {"derive"},
    )
    tolerance: float | None = setting(
        Topic.COMPUTATION,
        "Tolerance",
        lambda v: within(v, 1e-10, 1e-2),
        "Error allowed in a probability.",
        "1e-7; 1e-5 past five analyses; 2e-5 for rectangles",
    )
    trials: int | None = setting(
        Topic.COMPUTATION,
        "Simulated trials",
        lambda v: whole(v, 100, 10**9),
        "Trials in a simulation.",
        commands=_SIMULATING,
    )
    seed: int = setting(
        Topic.COMPUTATION,
        "Seed",
        lambda v: whole(v, 0, 2**53 - 1),
        "Seed of a simulation.",
        default=1,
        commands=_SIMULATING,
    )
    threads: int | None = setting(
        Topic.COMPUTATION,
        "Threads",
        lambda v: whole(v, 1, 1024),
        "The most threads that simulation or integration uses. The result does not depend on it.",
        "the usable cores, up to 8",
        commands=_SIMULATING,
        compare=False,
    )

    @property
    def arms(self) -> int:
        return len(self.names)

    @property
    def has_lower(self) -> bool:
        """Whether its results have a futility boundary to give."""
        return self.rule.futility and self.rule.analyses > 1

    @property
    def ends_arm_by_arm(self) -> bool:
        return self.rule.superior_arms_leave or self.rule.trials > 1

    @property
    def drops_by_schedule(self) -> bool:
        """Whether some stage has places for fewer arms than the one before."""
        return len(set(self.rule.schedule or ())) > 1

    @property
    def target(self) -> Target:
        return self.reads.target

    @property
    def readings(self) -> list[Reading]:
        return self.reads.readings(self.rule.analyses)

    @property
    def slots(self) -> list[Slot]:
        """The pieces of the data, as a combination test takes them."""
        return slots_of(self.rule.analyses, sum(one.name == "early" for one in self.readings))

    @property
    def units(self) -> list[str]:
        """What each analysis counts."""
        return [reading.endpoint.unit for reading in self.readings]

    def null_trial(
        self, n: object, n_control: object, upper: object, lower: object = None
    ) -> Trial:
        """With these sizes and boundaries, which are checked."""
        return self.reads.modelled(self.bare_trial(n, n_control, upper, lower), self.calendar)

    def bare_trial(
        self, n: object, n_control: object, upper: object, lower: object = None
    ) -> Trial:
        """The same, with nothing that a calendar must work out."""
        numbers = n, n_control, upper, [0] * self.arms, self.sd, lower
        rule = self.rule
        layout = rule.trials * rule.has_control, self.reads.selections, self.joins
        return read_trial(self.arms, rule.analyses, *numbers, *layout)

    @property
    def allocation(self) -> Allocation:
        proportions = self.timing, self.control_ratio, self.arm_ratio
        stages = self.reads.early_n, self.reads.selections, bool(self.joins)
        return Allocation(
            *proportions, *stages, self.may_round_total and self.round_events == "total"
        )

    @property
    def may_round_total(self) -> bool:
        """With more arms, an analysis waits for the sum of the groups that are still open."""
        return self.calendar.counts_events and self.arms == 1 and not self.reads.are_two

    @property
    def has_own_boundaries(self) -> bool:
        """Whether its procedure sets them, and not a search of its rule's own events."""
        return self.test.is_stagewise or bool(self.reads.selections)

    @property
    def tests_by_events(self) -> bool:
        """Whether the rule's own events are its whole test, with no smaller sets or combining."""
        return not self.test.is_stagewise and not (self.test.is_closed and self.arms > 1)

    @property
    def has_one_unit(self) -> bool:
        """Whether every analysis counts patients, or the same events, so that sizes add up."""
        return not self.reads.uncounted(self.rule.analyses)

    @property
    def can_draw_patients(self) -> bool:
        is_usual = self.rule.has_control and not self.joins
        return self.reads.can_draw_patients and (is_usual or not self.calendar.counts_events)

    @property
    def has_names(self) -> bool:
        return isinstance(self.given.get("arms"), tuple)

    @cached_property
    def groups(self) -> Groups:
        are_equal = len(set(self.n_arms or self.arm_ratio)) == len(set(self.sd[1:])) == 1
        kind = SeparateControls if self.rule.trials > 1 else Groups
        kind = Platform if self.joins else kind if self.rule.has_control else NoControl
        return kind(self.names, self.data.control, are_equal)

    def comparisons(self, plan: Trial) -> Comparisons:
        layout = self.groups.layout(plan)
        variances = layout.by_group(*self.sd) ** 2
        return Comparisons(self.groups, layout, variances, self.test.is_stagewise)

    def read(self, data: Dataset) -> TrialData:
        return self.reads.read(data, self.pace, self.test.is_stagewise)

    @cached_property
    def calendar(self) -> Calendar:
        return self.reads.calendar(self.pace, self.rule, self.groups)

    @cached_property
    def outcomes(self) -> NormalTheory:
        are_patients = self.basis == "patients" or (self.basis is None and self.can_draw_patients)
        may_sum = self.tests_by_events and self.method in ("auto", "cuts")
        return choose_outcomes(are_patients, self.reads, self.calendar, may_sum)

    @property
    def nominal(self) -> float:
        """The one-sided level at which the boundaries are solved."""
        return self.alpha if self.nominal_alpha is None else self.nominal_alpha / self.sided

    def at_level(self, nominal: float) -> "Spec":
        return replace(self, nominal_alpha=self.sided * nominal)

    @property
    def borrows_futility(self) -> bool:
        """Whether beta is spent at normal theory's size, as its drift is wrong at any other."""
        is_skewed = self.outcomes.are_patients and bool(self.endpoint.log_scale)
        return is_skewed and spends_beta(self.futility)

    def with_futility(self, lower: Sequence[float]) -> "Spec":
        return replace(self, spent_futility=tuple(lower[:-1])) if self.borrows_futility else self

    @property
    def approximate(self) -> "Spec":
        """The same trial under normal theory."""
        if not self.outcomes.are_patients:
            return self
        return replace(self, basis="approximate")

    @property
    def on_patients(self) -> "Spec":
        return replace(self, basis="patients", method="auto")

    @property
    def integrable(self) -> "Spec":
        """What stands in for it in a search: normal theory, with a test of all the data."""
        if not self.test.is_stagewise:
            return self.approximate
        return replace(self.approximate, test=PooledTest(), testing="planned", method="auto")

    def for_arm(self, k: int, level: float, upper: Numbers) -> "Spec":
        """One late arm and its controls, as a trial that holds a pairwise level.

        `upper` are the planned boundaries, which stand if no shape gives them at that level.
        """
        is_listed = self.error_rate == "fwer" and (self.fixed or self.boundary.startswith("spend:"))
        own = replace(
            self,
            rule=changed(alone(one_by_one(self.rule)), label="one comparison of a platform"),
            joins=(),
            names=self.names[k : k + 1],
            sd=(self.sd[0], self.sd[k + 1]),
            arm_ratio=self.arm_ratio[k : k + 1],
            n_arms=self.n_arms and self.n_arms[k : k + 1],
            alpha=level,
            nominal_alpha=None,
            error_rate="pwer",
            method="auto",
        )
        return own.with_upper(upper) if is_listed else own

    def with_data(self, **changes: Any) -> "Spec":
        return replace(self, data=replace(self.data, **changes))

    def with_upper(self, upper: Numbers) -> "Spec":
        """Boundaries that were edited have lost their shape's name and their level."""
        return replace(self, upper=upper, fixed=())

    def with_names(self, control: str, arms: tuple[str, ...]) -> "Spec":
        return replace(self, names=arms, data=replace(self.data, control=control))

    @property
    def asked_upper(self) -> tuple[float | str, ...] | None:
        return tuple("auto" if u is None else u for u in self.fixed) or self.upper
