"""dtlc: a symbolic compiler for multi-arm multi-stage clinical trials.

The names here are the public interface; the submodules are not. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.version import VERSION as __version__

if TYPE_CHECKING:
    from dtlc.commands.analyse import analyse, analyze
    from dtlc.commands.compare import compare
    from dtlc.commands.derive.deriving import Derivation, derive
    from dtlc.commands.design import design
    from dtlc.commands.evaluate import evaluate, simulate
    from dtlc.commands.generate import generate
    from dtlc.commands.optimise import optimise, optimize
    from dtlc.commands.report import report
    from dtlc.commands.verify.verifying import Verification, verify
    from dtlc.compiler.algebra.indexing import arm_set, intersection, union, union_of_sets
    from dtlc.compiler.algebra.nodes import A, B, C, D, Event, all_of, any_of
    from dtlc.compiler.driver import Program, compile_event, compile_rule
    from dtlc.compiler.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
    from dtlc.compiler.rules.keep_promising import Mams, SeparateTrials
    from dtlc.compiler.rules.rule import Rule
    from dtlc.frontends.explorer.serving import explore
    from dtlc.reporting.analysis.result import Analysis
    from dtlc.reporting.comparison import Comparison
    from dtlc.reporting.design import Design
    from dtlc.reporting.evaluation import Evaluation
    from dtlc.reporting.optimum import Optimum
    from dtlc.reporting.report import Report

_HOMES = {
    "compiler.algebra.indexing": ("arm_set", "intersection", "union", "union_of_sets"),
    "compiler.algebra.nodes": ("A", "B", "C", "D", "Event", "all_of", "any_of"),
    "commands.analyse": ("analyse", "analyze"),
    "reporting.analysis.result": ("Analysis",),
    "commands.derive.deriving": ("Derivation", "derive"),
    "compiler.driver": ("Program", "compile_event", "compile_rule"),
    "frontends.explorer.serving": ("explore",),
    "reporting.optimum": ("Optimum",),
    "commands.optimise": ("optimise", "optimize"),
    "commands.compare": ("compare",),
    "commands.design": ("design",),
    "commands.evaluate": ("evaluate", "simulate"),
    "commands.generate": ("generate",),
    "commands.report": ("report",),
    "reporting.report": ("Report",),
    "reporting.comparison": ("Comparison",),
    "reporting.design": ("Design",),
    "reporting.evaluation": ("Evaluation",),
    "compiler.rules.drop_the_loser": ("DropTheLoser", "SuperiorityDropTheLoser"),
    "compiler.rules.keep_promising": ("Mams", "SeparateTrials"),
    "compiler.rules.rule": ("Rule",),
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
