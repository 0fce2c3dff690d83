"""A rule of your own. Try: dtlc design --rule-file examples/all_above.py --arms 3 --effect 0.5"""

import dtlc


class AllAbove(dtlc.SuperiorityDropTheLoser):
    """At each interim analysis the lowest arms are dropped, and the trial stops for superiority
    only if every arm, the dropped ones too, lies above the boundary."""

    def success(self, present, kept, j):
        return dtlc.intersection(present, lambda k: dtlc.A(k, j))
