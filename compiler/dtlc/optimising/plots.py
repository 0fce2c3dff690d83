"""The plot of the front."""

from collections.abc import Mapping

from dtlc.optimising.result import Optimum, cost_of
from dtlc.reporting.images import inline_svg, plain_style
from dtlc.reporting.plots import BLUE, GREY, RED, canvas


@plain_style()
def front_svg(found: Optimum, expected: Mapping[str, float], labels: tuple[str, str]) -> str:
    figure, (axes,) = canvas(3.2)
    for designs, style, colour, label in (
        (found.front, "o-", BLUE, "The front"),
        ([found.start], "s", GREY, "Start"),
        ([found.best], "D", RED, "Best"),
    ):
        sizes = [
            [cost_of(design, weights) for design in designs] for weights in ({"max-n": 1}, expected)
        ]
        axes.plot(*sizes, style, color=colour, label=label)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend(frameon=False)
    return inline_svg(figure, "front")
