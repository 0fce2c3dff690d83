import pytest

import dtlc
from dtlc import A, B, intersection


class AllTogether(dtlc.Mams):
    """No arm leaves on its own: the whole trial stops, for success or for futility."""

    def stops(self, present, j):
        futile = intersection(present, lambda k: B(k, j, "lower"))
        return futile | intersection(present, lambda k: A(k, j))

    def goes_on(self, present, droppable, j, then):
        return ~self.stops(present, j) & then(present)


def test_a_changed_rule_inherits_none_of_its_parents_shortcuts():
    module = dtlc.compile_rule(AllTogether(2, 2)).module
    design = module.design(effect=0.5, futility=[1.0], tolerance=1e-3)
    found = module.evaluate(design.n, design.n, design.upper, [0, 0.3], lower=[1.0])
    assert sum(found.reject[0]) <= 0.025
    assert sum(row[0] for row in found.recommend) <= found.stop[0]


def test_a_rule_that_neither_stops_nor_goes_on_is_refused():
    class Leaky(AllTogether):
        goes_on = dtlc.Mams.goes_on

    with pytest.raises(ValueError, match="exactly one of"):
        dtlc.compile_rule(Leaky(2, 2)).module.evaluate(
            [9, 18], [9, 18], [1, 2], [0.8, 0], lower=[0]
        )
