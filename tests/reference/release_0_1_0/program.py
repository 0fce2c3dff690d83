"""A user's program, written against dtlc 0.1.0. What it printed then is in printed.json."""

import json
import warnings

import dtlc
from dtlc import A, B, C, intersection

warnings.simplefilter("ignore")
POPTARTS = {"arms": 3, "control_rate": 0.12, "rate": 0.07, "uninteresting_rate": 0.11}
TRIAL = {"n": [20, 40], "n_control": [20, 40], "upper": [2.8, 2.0], "effects": [0.5, 0.1, 0.3]}


class AllAbove(dtlc.SuperiorityDropTheLoser):
    name = "all-above"

    def success(self, present, kept, j):
        return intersection(present, lambda k: A(k, j))


class Together(dtlc.Rule):
    def __init__(self):
        self.name, self.arms, self.analyses, self.futility = "together", 2, 2, True

    def stops(self, present, j):
        futile = intersection(present, lambda k: B(k, j, "lower"))
        return futile | intersection(present, lambda k: A(k, j))

    def goes_on(self, present, droppable, j, then):
        return ~self.stops(present, j) & then(present)


event = C(1, 2, 1) & C(3, 2, 1) & dtlc.SuperiorityDropTheLoser([3, 2, 1]).psi(2)
own = dtlc.compile_rule(AllAbove([3, 2, 1])).module.design(effect=0.5)
together = dtlc.compile_rule(Together(), "rectangles").module
generated = dtlc.generate(rule="mams", arms=3, stages=2).module
figures = {
    "design": dtlc.design(**POPTARTS).to_dict(),
    "survival": dtlc.design(schedule="4:2", hazard_ratio=0.7, error_rate="fwer").to_dict(),
    "compare": {name: row.max_n for name, row in dtlc.compare(**POPTARTS).items()},
    "patients": dtlc.simulate(**POPTARTS, outcomes="patients", trials=1000).n,
    "event": dtlc.compile_event(event).probability(**TRIAL).value,
    "terms": [term.weight for term in dtlc.derive(event="phi2").terms],
    "own rule": [own.n, own.power, own.expected_n],
    "together": round(together.power([9, 18], [9, 18], [2, 2], 1, 0, lower=[0]), 3),
    "generated": [generated.evaluate(**TRIAL, lower=[0]).reject, generated.design(0.5).n],
    "plots": sorted(dtlc.report(arms=2, effect=0.5, trials=1000).plots),
}
print(json.dumps(figures, indent=1))
