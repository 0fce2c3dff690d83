"""The plot of the front."""

from collections.abc import Sequence

from dtlc.presentation.plotting import BLUE, GREY, RED, canvas, inline_svg, plain_style

Points = Sequence[tuple[float, float]]
"""Each design's maximum size, and its expected one."""


@plain_style()
def front_svg(front: Points, start: Points, best: Points, labels: Sequence[str]) -> str:
    figure, (axes,) = canvas(3.2)
    axes.plot(*zip(*front, strict=True), "o-", color=BLUE, label="The front")
    axes.plot(*zip(*start, strict=True), "s", color=GREY, label="Start")
    axes.plot(*zip(*best, strict=True), "D", color=RED, label="Best")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend(frameon=False)
    return inline_svg(figure, "front")
