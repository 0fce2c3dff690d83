"""The plots of a committee's report."""

import math
from collections.abc import Sequence

from dtlc.presentation.plotting import BLUE, GREEN, GREY, ORANGE, RED, Figure, canvas

Values = Sequence[float | None]
Spans = Sequence[Sequence[float] | None]
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", GREY)


def paths(
    names: Sequence[str],
    z: Sequence[Values],
    upper: Sequence[float],
    lower: Sequence[float],
) -> Figure:
    figure, (axes,) = canvas(3.4)
    for label, boundary, colour in (
        ("Efficacy boundary", upper, "black"),
        ("Futility boundary", lower, RED),
    ):
        if points := [(j, u) for j, u in enumerate(boundary, 1) if math.isfinite(u)]:
            axes.plot(
                *zip(*points, strict=True),
                "_--",
                color=colour,
                linewidth=1,
                markersize=16,
                label=label,
            )
    for k, row in enumerate(z):
        seen = [value for value in row if value is not None]
        axes.plot(
            range(len(seen) + 1),
            [0, *seen],
            "-",
            marker="os^D"[k // 6 % 4],
            markevery=slice(1, None),
            color=COLOURS[k % 6],
            label=" " + names[k][:28],
        )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(
        xticks=range(1, len(upper) + 1), xlim=(0, len(upper) + 0.2), xlabel="Analysis", ylabel="z"
    )
    for text in figure.legend(
        frameon=False, loc="outside right upper", fontsize=9, ncols=1 + len(z) // 14
    ).get_texts():
        text.set_parse_math(False)
    return figure


def forest(
    names: Sequence[str],
    estimates: tuple[Values, Values],
    intervals: tuple[Spans, Spans],
    null: float,
    label: str,
    is_ratio: bool,
) -> Figure:
    """The estimates are the plain and the unbiased, and the intervals the wide and the narrow."""
    figure, (axes,) = canvas(1.3 + 0.42 * len(names))

    def drawn(value: float | None) -> float:
        return (
            value
            if value is not None and math.isfinite(value) and (value > 0 or not is_ratio)
            else math.nan
        )

    for spans, width in zip(intervals, (1, 3.5), strict=True):
        for k, ends in enumerate(spans):
            axes.plot(
                [*map(drawn, ends or [math.nan] * 2)],
                [k, k],
                color=BLUE,
                linewidth=width,
                solid_capstyle="butt",
            )
    axes.plot([*map(drawn, estimates[0])], range(len(names)), "o", color="black", label="Plain")
    axes.plot(
        [*map(drawn, estimates[1])],
        [k + 0.2 for k in range(len(names))],
        "^",
        color=RED,
        label="Unbiased",
    )
    axes.axvline(null, color=GREY, linestyle="--", linewidth=0.9)
    if is_ratio:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:.3g}")
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    axes.set_yticks(range(len(names)), [name[:30] for name in names], parse_math=False)
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    return figure
