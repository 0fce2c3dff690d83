"""dtlc generate: a rule's compiled events and the runtime, as one file."""

import textwrap
from collections.abc import Sequence
from typing import Any

from dtlc.codegen.driver import (
    Program,
    check_choice,
    compile_program,
    default_tolerance,
)
from dtlc.codegen.emit.listing import POPTARTS, Script
from dtlc.commands.opening import open_trial
from dtlc.commands.programmable import basis_for, method_for
from dtlc.files import FilePath, keeps_inputs
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.design import check_reachable, find_design, find_setup
from dtlc.planning.setup import Setup
from dtlc.presentation.phrases import z_value
from dtlc.progress import announce
from dtlc.results.caveats import told_of
from dtlc.results.outcomes import describe_endpoint, scales_in_a_program
from dtlc.results.procedures import words_for
from dtlc.results.wording import describe_nominal
from dtlc.runtime.searches.futility import spends_beta
from dtlc.trial.gathering import names_under
from dtlc.trial.resolving import varied
from dtlc.trial.settings.declaring import Topic, warn_unused
from dtlc.trial.settings.values import word
from dtlc.trial.spec import Spec

DESIGN_ARGUMENTS = (
    *("alpha", "power", "error_rate", "boundary", "stop_at", "futility", "binding"),
    *("timing", "control_ratio", "arm_ratio"),
)
R_SHAPES = {"obf": 0.0, "pocock": 0.5}


@keeps_inputs
def generate(
    file: FilePath | None = None,
    /,
    *,
    language: str = "python",
    expansion: str | None = None,
    **settings: Any,
) -> Program:
    """A standalone program. As a script it designs this trial or, given no target, POPTARTS."""
    language = word(language)
    check_choice("language", language, ("python", "r", "c"))
    spec = open_trial(file, settings, "generate").spec()
    if spec.allocation.in_total and language == "r":
        spec = varied(spec, round_events="groups")
    method, spec = method_for(spec, language, expansion), basis_for(spec, language, expansion)
    on_patients = spec.outcomes.are_patients
    warn_unused(
        spec.given,
        names_under(Topic.GIVEN, "generate"),
        "a program finds its own sizes (its function evaluate takes yours)",
    )
    warn_unused(
        spec.given,
        () if spec.reads.selections else names_under(Topic.CALENDAR),
        "a program gives the numbers analysed (design adds the calendar)",
    )
    endpoint = Script().endpoint
    if spec.endpoint.target is not None:
        endpoint = textwrap.wrap(describe_endpoint(spec), 90)
        endpoint += [] if on_patients else scales_in_a_program(spec)
    else:
        example = {key: value for key, value in POPTARTS.items() if key != "sd"}
        sd = spec.given.get("sd", (POPTARTS["sd"],))
        spec = varied(spec, **example, sd=sd, outcomes="approximate")
    check_reachable(spec)
    if on_patients:
        planned = find_setup(spec)
        spec = spec.at_level(planned.nominal).with_futility(planned.trial.lower)
    endpoint = [*endpoint, *textwrap.wrap(describe_nominal(spec), 90)]
    if language == "c":
        return compile_program(spec.rule, method, "compact", language, _c_script(spec, endpoint))
    arguments = _r_arguments(spec) if language == "r" else _arguments(spec)
    is_own_reference = spec.rule.is_built_in and spec.groups.are_equal
    if spec.reads.selections:
        arguments = _after_selection(spec, arguments)
        endpoint = [
            *endpoint,
            "Its boundaries, and correlation (the statistics'), are for its own sizes.",
        ]
    elif not procedure_of(spec).is_compiled:
        solved = ("boundary", "stop_at", "error_rate")
        setup = _designed(spec)
        arguments = {k: v for k, v in arguments.items() if k not in solved}
        arguments["upper"] = setup.trial.upper
        endpoint = [*endpoint, *_stepdown(spec, setup)]
    elif spec.tests_a_reference and language == "python" and not is_own_reference:
        arguments["upper"] = _designed(spec).trial.upper
    announce("Compiling")
    names = spec.names if spec.has_names else ()
    script = Script(arguments, spec.title, names, endpoint, spec.endpoint.direction * on_patients)
    return compile_program(spec.rule, method, word(expansion or "compact"), language, script)


def _designed(spec: Spec) -> Setup:
    return told_of(spec, find_design(spec).setup)


def _after_selection(spec: Spec, arguments: dict[str, Any]) -> dict[str, Any]:
    """A program has no calendar, so it is handed what that gives at the design's sizes."""
    trial, solved = _designed(spec).trial, ("boundary", "stop_at", "error_rate")
    found = {key: value for key, value in arguments.items() if key not in solved}
    found |= {"upper": trial.upper, "correlation": round(trial.link(0, 1), 9), "selections": 1}
    return found | ({"timing": spec.timing} if "timing" in found else {})


def _stepdown(spec: Spec, setup: Setup) -> list[str]:
    rows = [f"{m}: {', '.join(map(z_value, row))}" for m, row in enumerate(setup.stepdown, 1)]
    return [words_for(spec).in_a_program, *rows] if rows else []


def _c_script(spec: Spec, endpoint: Sequence[str]) -> Script:
    """A C program only gives the power, so the design is found here, and shown in its heading."""
    designed = find_design(spec)
    setup = told_of(spec, designed.setup)
    trial, target = setup.trial, spec.target
    if designed.sizing.engine.trials:
        endpoint = [*endpoint, "Its sizes were found by simulation, so its power may fall short."]
    arguments = {
        "n": trial.n[0],
        "n_control": trial.n_control,
        "upper": trial.upper,
        "lower": trial.lower[:-1] if spec.has_lower else None,
        "effect": target.effect,
        "uninteresting": target.uninteresting,
        "sd": spec.sd[0],
        "tolerance": spec.tolerance or default_tolerance("cuts", spec.rule.analyses),
    }
    return Script(arguments, spec.title, (), [*endpoint, *_stepdown(spec, setup)])


def _arguments(spec: Spec) -> dict[str, Any]:
    """The endpoint, and whatever else was given."""
    endpoint = spec.endpoint
    arguments: dict[str, Any] = {
        "effect": endpoint.effect,
        "uninteresting": endpoint.uninteresting,
        "sd": spec.sd,
    }
    arguments |= {key: getattr(spec, key) for key in DESIGN_ARGUMENTS if key in spec.given}
    arguments |= spec.reads.arguments
    arguments |= {"error_rate": spec.error_rate} if spec.reads.are_two else {}
    arguments |= {"upper": spec.asked_upper} if spec.asked_upper else {}
    arguments |= {"in_total": True} if spec.allocation.in_total else {}
    arguments |= {"futility": spec.spent_futility} if spec.spent_futility else {}
    if spec.sided == 2 or spec.nominal < spec.alpha:
        arguments["alpha"] = spec.sided * spec.nominal
    if spec.sided == 2 and spec.rule.has_control:
        arguments["sided"] = 2
    arguments["sd"] = spec.sd if len(set(spec.sd)) > 1 else spec.sd[0]
    rates: tuple[str, ...] = ()
    if spec.outcomes.are_patients:
        arguments = {key: value for key, value in arguments.items() if key not in POPTARTS}
        rates = ("control_rate", "rate", "uninteresting_rate", "null_rate")
    return {key: spec.given[key] for key in (*rates, "tolerance") if key in spec.given} | arguments


def _r_arguments(spec: Spec) -> dict[str, Any]:
    """R searches the Wang-Tsiatis family under the PWER. Other boundaries are handed to it."""
    arguments = {
        k: v for k, v in _arguments(spec).items() if k not in ("error_rate", "boundary", "stop_at")
    }
    name, _, parameter = spec.boundary.partition(":")
    delta = float(parameter) if name == "wang-tsiatis" else R_SHAPES.get(name)
    if spends_beta(spec.futility):
        found = _designed(spec).trial
        return arguments | {"upper": found.upper, "futility": found.lower[:-1]}
    if spec.upper is not None:
        return arguments
    if delta is None or spec.error_rate == "fwer" or "stop_at" in spec.given or spec.fixed:
        return arguments | {"upper": _designed(spec).trial.upper}
    return arguments | ({"wang_tsiatis": delta} if delta else {})
