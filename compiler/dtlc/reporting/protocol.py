"""The report's words: the sample-size paragraph, the assumptions, and the settings."""

import json
from collections.abc import Mapping
from typing import Any

from dtlc.presentation.blocks import Table
from dtlc.results import wording
from dtlc.results.trials import Design
from dtlc.results.wording import listed, on_scale, plural


def sample_size_paragraph(design: Design) -> str:
    spec, endpoint = design._spec, design._spec.endpoint
    names = f" ({listed(spec.names)})" if isinstance(spec.given.get("arms"), tuple) else ""
    control = "a control group each" if spec.rule.trials > 1 else "a shared control"
    schedule = spec.rule.schedule
    stages = (
        f" The stages have {listed(list(map(str, schedule)))} active arms."
        if schedule and len(schedule) > 1
        else ""
    )
    tests = [
        f"{wording.z_value(z)} at analysis {j}"
        for j, z in enumerate(design.upper, 1)
        if wording.z_value(z) != wording.ABSENT
    ]
    rate, held = (
        ("pairwise", design.pwer) if design.fwer_max is None else ("family-wise", design.fwer_max)
    )
    arms = (
        listed(list(map(str, design.n_arms[0]))) + " per active arm"
        if spec.has_equal_arms
        else "as tabled below for each active arm"
    )
    others = (
        f", when the other arms have a {endpoint.measure} of "
        f"{on_scale(endpoint, endpoint.uninteresting)}"
        if spec.rule.arms > 1
        else ""
    )
    sizes = design.expected_n
    text = (
        f"The trial compares {plural(spec.arms, 'treatment')}{names} with {control}, in "
        f"{plural(len(design.n), 'stage')}. {wording.RULE_WORDS[spec.rule.name]}{stages} "
        f"With {wording.describe_boundary(spec)}, the critical z is {listed(tests)}, which holds "
        f"the one-sided {rate} error rate at {100 * held:.3g}%. The cumulative numbers of "
        f"{endpoint.unit} are {arms}, and {listed(list(map(str, design.n_control)))} on control. "
        f"This gives {design.power:.1%} power to recommend a treatment with a {endpoint.measure} "
        "of "
        f"{on_scale(endpoint, endpoint.effect)}{f' against {on_scale(endpoint, 0)} on control' if endpoint.kind == 'binary' else ''}{others}. The trial needs at most {design.max_n} {endpoint.unit}. It is expected to need "
        f"{sizes['null']:.0f} if no treatment works, {sizes['lfc']:.0f} if one has the target "
        f"effect, and {sizes['all']:.0f} if all do."
    )
    return text.replace(" a odds", " an odds")


def assumptions(design: Design) -> Table:
    spec, endpoint = design._spec, design._spec.endpoint
    statistics = wording.approximation(endpoint) or ["The standard deviations are taken as known."]
    if endpoint.kind in ("binary", "ordinal"):
        statistics.append("Its variance is taken at the control's distribution, in every group.")
    sd = listed([f"{value:.4g}" for value in endpoint.sd])
    control = (
        "Each comparison's error is held on its own. The chance of any false claim is higher: "
        "see the family-wise error."
        if spec.error_rate == "pwer"
        else (
            "The chance of any false claim is held at its largest value, as found by a search "
            "over the arms' effects."
        )
    )
    rows = [
        ["Endpoint", wording.describe_endpoint(spec)],
        [
            "Analysis scale",
            f"Target effect {endpoint.effect:.4g}, uninteresting effect "
            f"{endpoint.uninteresting:.4g}, sd {sd}.",
        ],
        ["Statistics", " ".join(statistics)],
        ["Error rate", control],
        [
            "Power",
            "The one arm with the target effect must cross the boundary and be the best arm left "
            "in its trial.",
        ],
        [
            "Conduct",
            "The rule is followed as written. Outcomes are known at each analysis, and none is "
            "lost.",
        ],
    ]
    return Table("", ["", ""], rows, is_numeric=False)


def as_toml(settings: Mapping[str, Any]) -> str:
    def value(item: Any) -> str:
        if isinstance(item, tuple):
            return f"[{', '.join(map(value, item))}]"
        return json.dumps(item, ensure_ascii=False) if isinstance(item, str) else repr(item)

    return "\n".join(f"{key} = {value(item)}" for key, item in settings.items())
