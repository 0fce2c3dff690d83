"""dtlc: a symbolic compiler for multi-arm multi-stage clinical trials.

The names here are the public interface; the submodules are not. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.version import VERSION as __version__

if TYPE_CHECKING:
    from dtlc.codegen.driver import Program, compile_event, compile_rule
    from dtlc.commands.analyse import analyse, analyze
    from dtlc.commands.compare import compare
    from dtlc.commands.derive.deriving import Derivation, derive
    from dtlc.commands.design import design
    from dtlc.commands.evaluate import evaluate, simulate
    from dtlc.commands.generate import generate
    from dtlc.commands.optimise import optimise, optimize
    from dtlc.commands.report import report
    from dtlc.commands.verify.verifying import Verification, verify
    from dtlc.events.algebra.indexing import arm_set, intersection, union, union_of_sets
    from dtlc.events.algebra.nodes import A, B, C, D, Event, all_of, any_of
    from dtlc.events.rule import Rule
    from dtlc.events.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
    from dtlc.events.rules.keep_promising import Mams, SeparateTrials
    from dtlc.frontends.explorer.serving import explore
    from dtlc.results.analysis.result import Analysis
    from dtlc.results.comparison import Comparison
    from dtlc.results.design import Design
    from dtlc.results.evaluation import Evaluation
    from dtlc.results.optimum import Optimum
    from dtlc.results.report import Report

_HOMES = {
    "events.algebra.indexing": ("arm_set", "intersection", "union", "union_of_sets"),
    "events.algebra.nodes": ("A", "B", "C", "D", "Event", "all_of", "any_of"),
    "commands.analyse": ("analyse", "analyze"),
    "results.analysis.result": ("Analysis",),
    "commands.derive.deriving": ("Derivation", "derive"),
    "codegen.driver": ("Program", "compile_event", "compile_rule"),
    "frontends.explorer.serving": ("explore",),
    "results.optimum": ("Optimum",),
    "commands.optimise": ("optimise", "optimize"),
    "commands.compare": ("compare",),
    "commands.design": ("design",),
    "commands.evaluate": ("evaluate", "simulate"),
    "commands.generate": ("generate",),
    "commands.report": ("report",),
    "results.report": ("Report",),
    "results.comparison": ("Comparison",),
    "results.design": ("Design",),
    "results.evaluation": ("Evaluation",),
    "events.rules.drop_the_loser": ("DropTheLoser", "SuperiorityDropTheLoser"),
    "events.rules.keep_promising": ("Mams", "SeparateTrials"),
    "events.rule": ("Rule",),
    "commands.verify.verifying": ("Verification", "verify"),
}

__all__ = [
    "A", "Analysis", "B", "C", "Comparison", "D", "Derivation", "Design", "DropTheLoser",
    "DtlcError", "DtlcWarning", "Evaluation", "Event", "LimitError", "Mams", "Optimum", "Program",
    "Report", "Rule", "SeparateTrials", "SuperiorityDropTheLoser", "Verification", "__version__",
    "all_of", "analyse", "analyze", "any_of", "arm_set", "compare", "compile_event", "compile_rule",
    "derive", "design", "evaluate", "explore", "generate", "intersection", "optimise", "optimize",
    "report", "simulate", "union", "union_of_sets", "verify",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"dtlc.{module}"), name)
        raise AttributeError(f"module 'dtlc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
