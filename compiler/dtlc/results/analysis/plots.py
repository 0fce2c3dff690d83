"""The plots of a committee's report."""

import math
from collections.abc import Mapping, Sequence

from dtlc.presentation.plotting import BLUE, GREEN, GREY, ORANGE, RED, Figure, canvas
from dtlc.runtime.arrays import Array

Values = Sequence[float | None]
Spans = Sequence[Sequence[float] | None]
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", GREY)
DASHES = ("-", "--", "-.", ":")


def paths(
    names: Sequence[str],
    z: Sequence[Values],
    upper: Sequence[float],
    lower: Sequence[float],
    own: Mapping[tuple[int, int], float] = {},
) -> Figure:
    """`own` has the boundaries that hold for one arm alone, by (arm, analysis)."""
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
        seen = {j: value for j, value in enumerate(row, 1) if value is not None}
        axes.plot(
            [0, *seen],
            [0, *seen.values()],
            "-",
            marker="os^D"[k // 6 % 4],
            markevery=slice(1, None),
            color=COLOURS[k % 6],
            label=" " + names[k][:28],
        )
    for (k, j), top in own.items():
        axes.plot(j + 1, top, "_", color=COLOURS[k % 6], markersize=16, markeredgewidth=2)
    if own:
        axes.plot([], [], "_", color=GREY, markersize=16, markeredgewidth=2, label="An arm's own")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(
        xticks=range(1, len(upper) + 1), xlim=(0, len(upper) + 0.2), xlabel="Analysis", ylabel="z"
    )
    for text in figure.legend(
        frameon=False, loc="outside right upper", fontsize=9, ncols=1 + len(z) // 14
    ).get_texts():
        text.set_parse_math(False)
    return figure


def kaplan_meier(names: Sequence[str], curves: Sequence[tuple[Array, Array]], unit: str) -> Figure:
    figure, (axes,) = canvas(3.2)
    for k, (name, (times, free)) in enumerate(zip(names, curves, strict=True)):
        colour = COLOURS[(k - 1) % 6] if k else "black"
        axes.step(times, 100 * free, DASHES[k % 4], where="post", label=" " + name[:28], c=colour)
    axes.set(xlim=(0, None), ylim=(0, 102), xlabel=f"{unit} from entry", ylabel="With no event (%)")
    for text in figure.legend(frameon=False, loc="outside right upper", fontsize=9).get_texts():
        text.set_parse_math(False)
    return figure


def forest(
    names: Sequence[str],
    estimates: Values,
    intervals: Spans,
    null: float,
    label: str,
    scale: float | None,
) -> Figure:
    """Values are multiplied by `scale`. With none they are ratios, on a log axis."""
    figure, (axes,) = canvas(0.9 + 0.36 * len(names))
    is_ratio, factor = scale is None, scale or 1

    def drawn(value: float | None) -> float:
        return (
            factor * value
            if value is not None and math.isfinite(value) and (value > 0 or not is_ratio)
            else math.nan
        )

    for k, ends in enumerate(intervals):
        axes.plot([*map(drawn, ends or [math.nan] * 2)], [k, k], color=BLUE, linewidth=2)
    axes.plot([*map(drawn, estimates)], range(len(names)), "s", color="black")
    axes.axvline(factor * null, color=GREY, linestyle="--", linewidth=0.9)
    if is_ratio:
        axes.set_xscale("log", base=2)
        low, high = axes.get_xlim()
        if high / low < 12:
            ticks = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.25, 1.5, 2, 3, 5)
            axes.set_xticks([t for t in ticks if low < t < high] or axes.get_xticks())
        axes.xaxis.set_major_formatter("{x:.3g}")
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    axes.set_yticks(range(len(names)), [name[:30] for name in names], parse_math=False)
    return figure
