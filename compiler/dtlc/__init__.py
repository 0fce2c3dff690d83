"""dtlc: a symbolic compiler for multi-arm multi-stage clinical trials.

The names here are the public interface; the submodules are not. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.version import VERSION as __version__

if TYPE_CHECKING:
    from dtlc.commands.analyse.analysing import analyse, analyze
    from dtlc.commands.analyse.result import Analysis
    from dtlc.commands.compare.comparing import compare
    from dtlc.commands.compare.result import Comparison
    from dtlc.commands.derive.deriving import Derivation, derive
    from dtlc.commands.design.entry import design
    from dtlc.commands.design.result import Design
    from dtlc.commands.evaluate.evaluating import evaluate, simulate
    from dtlc.commands.evaluate.result import Evaluation
    from dtlc.commands.generate import generate
    from dtlc.commands.optimise.result import Optimum
    from dtlc.commands.optimise.searching import optimise, optimize
    from dtlc.commands.report.report import Report, report
    from dtlc.commands.verify.verifying import Verification, verify
    from dtlc.compiler.algebra.indexing import arm_set, intersection, union, union_of_sets
    from dtlc.compiler.algebra.nodes import A, B, C, Event, all_of, any_of
    from dtlc.compiler.driver import Program, compile_event, compile_rule
    from dtlc.compiler.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
    from dtlc.compiler.rules.keep_promising import Mams, SeparateTrials
    from dtlc.compiler.rules.rule import Rule
    from dtlc.frontends.explorer.serving import explore

_HOMES = {
    "compiler.algebra.indexing": ("arm_set", "intersection", "union", "union_of_sets"),
    "compiler.algebra.nodes": ("A", "B", "C", "Event", "all_of", "any_of"),
    "commands.analyse.analysing": ("analyse", "analyze"),
    "commands.analyse.result": ("Analysis",),
    "commands.derive.deriving": ("Derivation", "derive"),
    "compiler.driver": ("Program", "compile_event", "compile_rule"),
    "frontends.explorer.serving": ("explore",),
    "commands.optimise.result": ("Optimum",),
    "commands.optimise.searching": ("optimise", "optimize"),
    "commands.compare.comparing": ("compare",),
    "commands.design.entry": ("design",),
    "commands.evaluate.evaluating": ("evaluate", "simulate"),
    "commands.generate": ("generate",),
    "commands.report.report": ("Report", "report"),
    "commands.compare.result": ("Comparison",),
    "commands.design.result": ("Design",),
    "commands.evaluate.result": ("Evaluation",),
    "compiler.rules.drop_the_loser": ("DropTheLoser", "SuperiorityDropTheLoser"),
    "compiler.rules.keep_promising": ("Mams", "SeparateTrials"),
    "compiler.rules.rule": ("Rule",),
    "commands.verify.verifying": ("Verification", "verify"),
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
