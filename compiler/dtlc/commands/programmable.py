"""Which trials have a program in which language. A refusal gives its reason, then a colon."""

from collections.abc import Mapping

from dtlc.codegen.driver import check_choice, compile_seconds, plans_of
from dtlc.engines.goals import design_job
from dtlc.engines.policy import method_for_rule
from dtlc.engines.problem import Problem
from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.pairs.integrator import MOST_ANALYSES
from dtlc.trial.spec import Spec

MAX_COMPILE_SECONDS = 600


def basis_for(spec: Spec, language: str, expansion: str | None) -> Spec:
    """A program sums a binary trial's counts where it can, and else rests on normal theory."""
    if spec.endpoint.needs_patients or not spec.outcomes.are_patients:
        return spec
    is_plain = language == "python" and expansion is None and spec.groups.are_equal
    if not (is_plain and spec.outcomes.sums):
        return spec.approximate
    if spec.basis == "patients":
        return spec if plans_of(spec.rule) is not None else spec.approximate
    return spec if method_for_rule(Problem.of(spec), design_job(spec)) else spec.approximate


def method_for(spec: Spec, language: str, expansion: str | None) -> str:
    """The method by which its program integrates, if it can have one."""
    spec, method = basis_for(spec, language, expansion), spec.method
    check_choice("method", method, ("auto", "network" if spec.joins else "cuts", "rectangles"))
    if not spec.rule.has_control:
        _check_pairs(spec, language, expansion)
    if spec.joins:
        _check_platform(spec, language, expansion)
        method = "cuts"
    if spec.test.is_stagewise:
        raise DtlcError(
            "A program only integrates, and a trial with testing = combination is simulated: use "
            "dtlc design or simulate, or set error_rate = fwer in its place."
        )
    if language == "c":
        _check_c(spec, expansion)
    if language == "r" and (spec.reads.selections or spec.reads.early_n):
        raise DtlcError(
            "An R program has no early_n, and no calendar or looks after a selection: set language "
            "to python."
        )
    needs_rectangles = language == "r" or expansion is not None
    if method == "cuts" and needs_rectangles:
        raise DtlcError("method cuts is for Python and C, with no expansion: use rectangles.")
    if method == "auto":
        method = "rectangles" if needs_rectangles else "cuts"
    if spec.outcomes.are_patients:
        _check_counts(spec, method)
    is_compiled = spec.rule.has_control and not spec.joins
    if is_compiled and compile_seconds(spec.rule) > MAX_COMPILE_SECONDS:
        raise LimitError(
            "Compiling this rule would pass the limit of ten minutes: use fewer arms or stages."
        )
    return method


def _require(program: str, needs: Mapping[str, object], remedy: str) -> None:
    if unmet := [need for need, is_unmet in needs.items() if is_unmet]:
        raise DtlcError(f"{program} needs {unmet[0]}: {remedy}.")


def _in_python(trial: str, language: str) -> None:
    if language != "python":
        raise DtlcError(f"{trial} has a program in Python only: set language = python.")


def _check_pairs(spec: Spec, language: str, expansion: str | None) -> None:
    _in_python("A trial with no control", language)
    needs = {
        "no expansion": expansion,
        "no schedule": spec.rule.schedule,
        "arms of one size and sd": not spec.groups.are_equal or "arm_ratio" in spec.given,
        f"{MOST_ANALYSES} stages at most": spec.rule.analyses > MOST_ANALYSES,
    }
    _require("A program with no control", needs, "set that, or use dtlc design")


def _check_platform(spec: Spec, language: str, expansion: str | None) -> None:
    _in_python("A trial whose arms join late", language)
    needs = {
        "no method and no expansion": spec.method == "rectangles" or expansion,
        "stop_when = each": not spec.rule.superior_arms_leave,
        "no null_rate": spec.outcomes.are_patients,
    }
    _require("A program with joins", needs, "set that, or use dtlc design")


def _check_c(spec: Spec, expansion: str | None) -> None:
    needs = {
        "the method cuts, and no expansion": spec.method == "rectangles" or expansion,
        "normal theory, and so no null_rate": spec.outcomes.are_patients,
        "arms of one size, and one sd for all groups": not spec.groups.are_equal
        or len(set(spec.sd)) > 1,
        "one outcome, and no early one": len(set(spec.readings)) > 1,
    }
    _require("A C program", needs, "set language to python")


def _check_counts(spec: Spec, method: str) -> None:
    """A margin between rates has no normal theory to fall back on."""
    needs = {
        "arms of one size and no early outcome": not (
            spec.reads.exact_sums and spec.groups.are_equal
        ),
        "Python, the method cuts and a rule that has them": (
            method != "cuts" or plans_of(spec.rule) is None
        ),
    }
    _require("A program with null_rate", needs, "use dtlc design")
