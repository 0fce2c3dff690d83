"""The plots, as matplotlib figures that need no window."""

import math
from collections.abc import Mapping
from itertools import cycle

from dtlc.planning.curves import Curves
from dtlc.presentation.plotting import BLUE, GREEN, GREY, ORANGE, RED, Figure, Rectangle, canvas
from dtlc.results.comparison import Size
from dtlc.results.design import Design, held_error
from dtlc.results.platform import controls
from dtlc.results.trials import setup_of, spec_of
from dtlc.results.wording import SCENARIOS, has_futility
from dtlc.runtime.operating import increments
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

SCENARIO_COLOURS = dict(zip(SCENARIOS, (ORANGE, BLUE, GREEN), strict=True))


def schema(design: Design) -> Figure:
    """A bar for each group, as long as it can stay in the trial."""
    spec, ends = spec_of(design), design.n
    if spec.joins:
        return _openings(spec, setup_of(design).trial)
    schedule = spec.rule.schedule or (spec.arms,) * len(ends)
    figure, (axes,) = canvas(1.6 + min(0.34 * (spec.arms + 1), 6))
    labels = ["Control (one for each arm)" if spec.groups.each else "Control"]
    ranked = spec.rule.schedule is not None and len(ends) > 1
    labels += [
        ("An active arm" if spec.rule.has_control else "An arm") if ranked else name[:30]
        for name in spec.names
    ]
    top = int(not spec.rule.has_control)
    for row in range(top, spec.arms + 1):
        sizes = design.n_arms[row - 1] if row else design.n_control
        for j in (j for j, count in enumerate(schedule) if row <= count):
            colour = GREY if row == 0 else BLUE
            axes.add_patch(Rectangle((j + 0.02, row - 0.38), 0.96, 0.76, color=colour, linewidth=0))
            if (
                len(ends) <= 10
                and spec.arms <= 18
                and (row == 0 or spec.groups.are_equal or not ranked)
            ):
                added = f"+{round(sizes[j] - (sizes[j - 1] if j else 0), 1):.10g}"
                if not spec.has_one_unit:
                    is_total = spec.readings[j].name == "final"
                    added = f"{sizes[j] if is_total else added} {spec.units[j]}"
                axes.text(j + 0.5, row, added, ha="center", va="center", color="white", size=9)
    for j in range(1, len(ends) + 1):
        axes.axvline(j, color="black", linestyle=":", linewidth=0.9, clip_on=False)
        if len(ends) <= 5:
            axes.text(j, top - 0.6, _at_analysis(design, j), ha="right", va="bottom", size=8)
    axes.set(
        xlim=(0, len(ends)),
        ylim=(spec.arms + 0.5, top - 0.5),
        xlabel="Stage (a dotted line is an analysis)",
    )
    axes.set_xticks([j + 0.5 for j in range(len(ends))], [str(j + 1) for j in range(len(ends))])
    axes.set_yticks(range(top, spec.arms + 1), labels[top:], parse_math=False)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)
    return figure


def _at_analysis(design: Design, j: int) -> str:
    """Who may leave there."""
    rule = spec_of(design).rule
    if j == rule.analyses:
        return "Final analysis"
    lines = [f"Analysis {j}"]
    if rule.schedule and rule.schedule[j] < rule.schedule[j - 1]:
        lines.append(f"keep the best {rule.schedule[j]}")
    if design.lower and design.lower[j - 1] > (-math.inf if rule.has_control else 0):
        lines.append("futile arms leave" if rule.has_control else "may stop if alike")
    if math.isfinite(design.upper[j - 1]):
        lines.append("may stop for benefit" if rule.has_control else "beaten arms leave")
    return "\n".join(lines)


def schema_words(design: Design) -> str:
    spec = spec_of(design)
    leaving = (
        "The data decide which arm leaves when."
        if spec.rule.schedule and not spec.rule.futility
        else "An arm may leave earlier, at a boundary."
    )
    if not (
        spec.drops_by_schedule
        or has_futility(design.lower)
        or min(design.upper[:-1], default=0) < math.inf
    ):
        leaving = ""
    if not spec.has_one_unit:
        first, *_, last = spec_of(design).units
        later = (
            f"its planned share of the {last} of the final one so far. An analysis waits for their "
            "total, and the real shares will differ if an arm works"
            if spec.endpoint.calendar.counts_events
            else f"all its {last} of the final one so far"
        )
        return (
            f"Each group's new {first} of the early outcome in each stage that reads it; then "
            f"{later}. {leaving}"
        )
    return (
        f"{'Planned shares of the new' if design.events else 'New'} {spec.endpoint.unit} in each "
        f"group and stage. {leaving * (len(design.n) > 1)}"
    )


def boundaries(design: Design) -> Figure:
    figure, (axes,) = canvas(3.0)
    sizes = design.events or design.n
    # An arm's events stop counting when it leaves, and sizes in two units share no axis.
    is_by_size = spec_of(design).has_one_unit and sizes == sorted(set(sizes))
    sizes = sizes if is_by_size else [*range(1, len(sizes) + 1)]
    outer, inner = (
        ("Efficacy", "Futility") if spec_of(design).rule.has_control else ("Outer", "Inner")
    )
    for label, values, colour, rise in (
        (outer, design.upper, BLUE, 7),
        (inner, design.lower if design.lower and has_futility(design.lower) else [], RED, -15),
    ):
        points = [(n, z) for n, z in zip(sizes, values, strict=False) if math.isfinite(z)]
        if points:
            axes.plot(*zip(*points, strict=True), "o-", color=colour, label=label)
        for n, z in points[: -1 if rise < 0 else None] if len(points) <= 12 else []:
            axes.annotate(
                f"{z:.2f}", (n, z), (0, rise), textcoords="offset points", ha="center", size=9
            )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.margins(y=0.18)
    axes.set(
        xlim=(0, sizes[-1] * 1.08),
        xlabel=f"Cumulative {_counted(design)}" if is_by_size else "Analysis",
        ylabel="z",
    )
    if not is_by_size:
        axes.set_xticks(sizes)
    axes.legend(frameon=False)
    return figure


def power_by_effect(design: Design, curves: Curves) -> Figure:
    endpoint = spec_of(design).endpoint
    scale = endpoint.factor
    effects, powers = curves.power_by_effect
    label = f"True {endpoint.measure} of the best arm{' (%)' if scale > 1 else ''}"
    return _power(
        design,
        [scale * endpoint.natural(e) for e in effects],
        powers,
        scale * endpoint.natural(endpoint.effect),
        label,
    )


def power_by_n(design: Design, curves: Curves) -> Figure:
    (sizes, powers), first = curves.power_by_n, (design.events or design.n)[0]
    groups = f"of {spec_of(design).groups.together}" if design.events else "per arm"
    label = f"{spec_of(design).units[0].capitalize()} {groups} in the first stage"
    return _power(design, [n * first / design.n[0] for n in sizes], powers, first, label)


def power_by_assumption(design: Design, curves: Curves, name: str) -> Figure:
    """`name` is "correlation" or "effect"."""
    chosen, x, powers, kept = curves.by_assumption[name]
    label = "Correlation between the early and the final outcome"
    if name == "effect":
        endpoint = spec_of(design).readings[0].endpoint
        scale = endpoint.factor
        chosen, *x = (scale * endpoint.natural(effect) for effect in (chosen, *x))
        label = f"True early {endpoint.measure} of the best arm{' (%)' if scale > 1 else ''}"
    figure = _power(design, x, powers, chosen, label)
    figure.axes[0].plot(x, kept, ":", color=GREEN, label="The best arm is kept")
    figure.axes[0].legend(frameon=False, loc="lower left" if x[0] > x[-1] else "lower right")
    return figure


ASSUMPTIONS = {
    "correlation": "Power if the correlation is not the one assumed.",
    "effect": "Power if the best arm's early effect is not the one assumed, but its final one is.",
}


def _counted(design: Design) -> str:
    units = spec_of(design).endpoint.unit
    return f"{units} of {spec_of(design).groups.together}" if design.events else f"{units} per arm"


def _power(
    design: Design, x: list[float], powers: list[float], chosen: float, label: str
) -> Figure:
    figure, (axes,) = canvas(2.8)
    axes.plot(x, powers, color=BLUE)
    axes.axhline(
        spec_of(design).power, color=GREY, linestyle="--", linewidth=0.9, label="Target power"
    )
    axes.plot(chosen, design.power, "o", color=RED, label="This design")
    axes.set(ylim=(0, 1.02), xlabel=label, ylabel="Power")
    axes.legend(frameon=False, loc="lower left" if x[0] > x[-1] else "lower right")
    return figure


def stopping(design: Design) -> Figure:
    figure, (axes,) = canvas(2.9)
    analyses = range(1, len(design.stop["null"]) + 1)
    for i, (name, label) in enumerate(SCENARIOS.items()):
        bars = axes.bar(
            [j + 0.27 * (i - 1) for j in analyses],
            design.stop[name],
            0.25,
            color=SCENARIO_COLOURS[name],
            label=label,
        )
        if len(analyses) <= 5:
            axes.bar_label(bars, fmt="%.2f", size=8)
    axes.set(xticks=analyses[:: 1 + len(analyses) // 20], ylim=(0, 1.08))
    axes.set(xlabel=spec_of(design).groups.step.capitalize(), ylabel="Chance of ending there")
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure


def sizes(rows: Mapping[str, Size], unit: str) -> Figure:
    figure, (axes,) = canvas(min(3.9, 1.3 + 0.33 * len(rows)))
    shades = ["#b9d7ea" if row.is_own else "#e1e4e8" for row in rows.values()]
    bars = axes.barh(list(rows), [row.most for row in rows.values()], color=shades, label="Maximum")
    axes.bar_label(bars, padding=7, size=9, fmt="%d")
    for (name, label), marker in zip(SCENARIOS.items(), "osD", strict=True):
        if not any(name in row.expected for row in rows.values()):
            continue
        expected = [row.expected.get(name, math.nan) for row in rows.values()]
        offset = [row + 0.22 * ("osD".index(marker) - 1) for row in range(len(rows))]
        axes.plot(
            expected,
            offset,
            marker,
            color=SCENARIO_COLOURS[name],
            markersize=4.5,
            label=f"E(N), {label}",
        )
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel(f"Total {unit}")
    figure.legend(frameon=False, loc="outside upper center", ncols=4, fontsize=9, columnspacing=1)
    return figure


def timeline(design: Design) -> Figure:
    times, totals, pace = design.times or [], design.recruited or [], spec_of(design).pace
    rates = design.accrual or (pace.accrual if pace else ())
    points = [(0.0, 0.0)]
    for month, total, rate in zip(times, totals, cycle(rates), strict=False):
        start, so_far = points[-1]
        points += [(min(start + (total - so_far) / rate, month), total), (month, total)]
    figure, (axes,) = canvas(3.0)
    axes.plot(*zip(*points, strict=True), color=BLUE)
    axes.plot(times, totals, "o", color=RED, label="An analysis, with its month")
    for month, total in zip(times, totals, strict=True) if len(times) <= 12 else ():
        axes.annotate(
            f"{month:.1f}", (month, total), (0, 7), textcoords="offset points", ha="center", size=9
        )
    axes.set(
        xlim=(0, 1.05 * times[-1]),
        ylim=(0, 1.15 * totals[-1]),
        xlabel="Month",
        ylabel="Patients recruited",
    )
    axes.legend(frameon=False, loc="lower right")
    return figure


def error_by_control_rate(design: Design, rates: list[float], errors: list[float]) -> Figure:
    spec = spec_of(design)
    figure, (axes,) = canvas(2.8)
    axes.plot([100 * rate for rate in rates], errors, color=BLUE)
    axes.axhline(spec.alpha, color=GREY, linestyle="--", linewidth=0.9, label="alpha")
    axes.plot(
        100 * spec.endpoint.natural(-spec.endpoint.shift),
        held_error(design),
        "o",
        color=RED,
        label="As planned",
    )
    axes.set(
        ylim=(0, 1.3 * max(spec.alpha, *errors)),
        xlabel="True rate on control (%)",
        ylabel=spec.error_rate.upper(),
    )
    axes.legend(frameon=False, loc="lower right")
    return figure


def type_i_error(design: Design, curves: Curves) -> Figure:
    spec = spec_of(design)
    figure, axes = canvas(3.2, 2 if spec.rule.arms > 1 else 1)
    others = [effect / spec.endpoint.effect for effect in curves.others]
    if spec.rule.arms > 2:
        mesh = axes[0].pcolormesh(
            others,
            others,
            curves.type_i,
            vmin=0,
            vmax=design.pwer,
            cmap="viridis",
            edgecolors="face",
        )
        bar = figure.colorbar(mesh)
        axes[0].set_title("Type I error of arm 1", size=10)
        if bar.solids is not None:
            bar.solids.set(rasterized=False, edgecolor="face")
        axes[0].set_ylabel(f"Effect of {'arm 3' if spec.arms == 3 else 'each later arm'} / target")
    elif spec.rule.arms == 2:
        axes[0].plot(others, curves.type_i[0], color=BLUE)
        axes[0].set(ylim=(0, 1.1 * design.pwer), ylabel="Type I error of arm 1")
    axes[0].set_xlabel("Effect of arm 2 / target")
    own, errors = curves.type_i_by_own_effect
    axes[-1].plot(
        [effect / spec.endpoint.effect for effect in own],
        errors,
        color=BLUE,
        label="Worst other arms",
    )
    axes[-1].axhline(design.pwer, color=GREY, linestyle="--", linewidth=0.9, label="PWER")
    axes[-1].set(
        ylim=(0, 1.1 * design.pwer),
        xlabel="Effect of arm 1 / target",
        ylabel="Type I error of arm 1",
    )
    axes[-1].legend(frameon=False, loc="center left")
    return figure


def _openings(spec: Spec, trial: Trial) -> Figure:
    """A bar for each group, from its opening to its last analysis."""
    ends = trial.periods.ends
    figure, (axes,) = canvas(1.3 + min(0.34 * (spec.arms + 1), 6))
    groups = [((0.0, *ends), ends), *((trial.window(k), row) for k, row in enumerate(trial.n))]
    for row, (edges, sizes) in enumerate(groups):
        for start, end, added in zip(edges, edges[1:], increments(sizes), strict=False):
            place, colour = (start, row - 0.38), BLUE if row else GREY
            axes.add_patch(Rectangle(place, end - start, 0.76, facecolor=colour, edgecolor="white"))
            if end - start > ends[-1] / 16 and spec.arms <= 18:
                words = f"+{controls(added)}"
                axes.text((start + end) / 2, row, words, ha="center", va="center", color="white")
        axes.plot(edges[1:] if row else [], [row] * len(sizes) * bool(row), "kD", markersize=4)
    axes.set(
        xlim=(0, 1.01 * ends[-1]),
        ylim=(spec.arms + 0.5, -0.5),
        xlabel=f"The control's {spec.endpoint.unit} so far (a diamond is an arm's analysis)",
    )
    labels = ["Control", *(name[:30] for name in spec.names)]
    axes.set_yticks(range(spec.arms + 1), labels, parse_math=False)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return figure
