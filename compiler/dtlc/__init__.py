"""dtlc: a symbolic compiler for multi-arm multi-stage clinical trials.

The names here are the public interface; the submodules are not. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.version import VERSION as __version__

if TYPE_CHECKING:
    from dtlc.algebra.indexing import arm_set, intersection, union, union_of_sets
    from dtlc.algebra.nodes import A, B, C, Event, all_of, any_of
    from dtlc.analysis.analysing import analyse, analyze
    from dtlc.analysis.result import Analysis
    from dtlc.derivation.deriving import Derivation, derive
    from dtlc.driver import Program, compile_event, compile_rule
    from dtlc.explorer.serving import explore
    from dtlc.optimising.result import Optimum
    from dtlc.optimising.searching import optimise, optimize
    from dtlc.planning.comparing import compare
    from dtlc.planning.designing import design
    from dtlc.planning.evaluating import evaluate, simulate
    from dtlc.planning.generating import generate
    from dtlc.reporting.report import Report, report
    from dtlc.results.comparison import Comparison
    from dtlc.results.design import Design
    from dtlc.results.evaluation import Evaluation
    from dtlc.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
    from dtlc.rules.keep_promising import Mams, SeparateTrials
    from dtlc.rules.rule import Rule
    from dtlc.verification.verifying import Verification, verify

_HOMES = {
    "algebra.indexing": ("arm_set", "intersection", "union", "union_of_sets"),
    "algebra.nodes": ("A", "B", "C", "Event", "all_of", "any_of"),
    "analysis.analysing": ("analyse", "analyze"),
    "analysis.result": ("Analysis",),
    "derivation.deriving": ("Derivation", "derive"),
    "driver": ("Program", "compile_event", "compile_rule"),
    "explorer.serving": ("explore",),
    "optimising.result": ("Optimum",),
    "optimising.searching": ("optimise", "optimize"),
    "planning.comparing": ("compare",),
    "planning.designing": ("design",),
    "planning.evaluating": ("evaluate", "simulate"),
    "planning.generating": ("generate",),
    "reporting.report": ("Report", "report"),
    "results.comparison": ("Comparison",),
    "results.design": ("Design",),
    "results.evaluation": ("Evaluation",),
    "rules.drop_the_loser": ("DropTheLoser", "SuperiorityDropTheLoser"),
    "rules.keep_promising": ("Mams", "SeparateTrials"),
    "rules.rule": ("Rule",),
    "verification.verifying": ("Verification", "verify"),
}

__all__ = [
    "A", "Analysis", "B", "C", "Comparison", "Derivation", "Design", "DropTheLoser", "DtlcError",
    "DtlcWarning", "Evaluation", "Event", "LimitError", "Mams", "Optimum", "Program", "Report",
    "Rule", "SeparateTrials", "SuperiorityDropTheLoser", "Verification", "__version__", "all_of",
    "analyse", "analyze", "any_of", "arm_set", "compare", "compile_event", "compile_rule", "derive",
    "design", "evaluate", "explore", "generate", "intersection", "optimise", "optimize", "report",
    "simulate", "union", "union_of_sets", "verify",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"dtlc.{module}"), name)
        raise AttributeError(f"module 'dtlc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
