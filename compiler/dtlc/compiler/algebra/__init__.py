"""Stage 1: the language in which a trial's rule is written."""

from dtlc.compiler.algebra.nodes import PRINTERS
from dtlc.compiler.algebra.printing import LATEX, TEXT, formula

PRINTERS.update(text=lambda event: formula(event, TEXT), latex=lambda event: formula(event, LATEX))
