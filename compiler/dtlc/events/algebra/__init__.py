"""The language in which a trial's rule is written."""

from dtlc.events.algebra.nodes import PRINTERS
from dtlc.events.algebra.printing import LATEX, TEXT, formula

PRINTERS.update(text=lambda event: formula(event, TEXT), latex=lambda event: formula(event, LATEX))
