"""What the page can ask for.

Each job calls dtlc's own functions, and yields changes to the page.
"""

import base64
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dtlc
from dtlc.commands.opening import open_trial
from dtlc.commands.report import curves_of
from dtlc.errors import DtlcError
from dtlc.frontends.explorer import form, lesson
from dtlc.planning.true_power import GAP
from dtlc.presentation.blocks import Block, Document, Figure, Notes, Paragraph, Table
from dtlc.presentation.html import to_html
from dtlc.presentation.phrases import ABSENT, chance, small_chance
from dtlc.presentation.plotting import inline_svg, plain_style
from dtlc.reporting import plots
from dtlc.reporting.base import document_of
from dtlc.reporting.design import Design, size_cells
from dtlc.reporting.protocol import sample_size_paragraph
from dtlc.reporting.trials import headline_size, spec_of
from dtlc.reporting.wording import SCENARIOS, describe_boundary
from dtlc.trial.settings.trial_files import MAX_BYTES

Change = dict[str, Any]
Settings = dict[str, Any]
QUICK_TRIALS = 20_000
PIN_HEADER = [
    "Design",
    "Max N",
    *(f"E(N), {label}" for label in SCENARIOS.values()),
    "Power",
    "PWER",
    "FWER",
]


def html(*blocks: Block) -> str:
    return to_html(Document("", blocks), fragment=True)


def design(settings: Settings, request: Change) -> Iterator[Change]:
    """The table comes first, and whatever takes longer after it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = dtlc.design(**settings)
    others = list(
        dict.fromkeys(str(w.message) for w in caught or () if str(w.message) not in found.notes)
    )
    is_known = found.outcomes == "patients" or (found.power_on_patients_error or 1) < 1e-3
    true_power = chance(found.power_on_patients or found.power) if is_known else "…"
    has_total = spec_of(found).has_one_unit
    yield {
        "falls_short": _falls_short(found, found.power_on_patients if is_known else None),
        "text": {
            "max-label": f"Most {spec_of(found).endpoint.unit}",
            "max-n": f"{headline_size(found):,}",
            "expected-n": f"{found.expected_n['lfc']:,.0f}" if has_total else ABSENT,
            "shown-power": chance(found.power),
            "true-power": true_power,
        },
        "html": {
            "design": (html(Notes(others)) if others else "") + found._repr_html_(),
            "protocol": html(Paragraph(sample_size_paragraph(found))),
        },
        "pin": _pin(found),
    }
    with plain_style():
        figures = [
            Figure(inline_svg(plots.boundaries(found), "boundaries"), "The boundaries."),
            Figure(inline_svg(plots.stopping(found), "stopping"), "When the trial ends."),
        ]
        if found.times is not None:
            figures.append(
                Figure(
                    inline_svg(plots.timeline(found), "timeline"), "Recruitment and the analyses."
                )
            )
        schema = Figure(inline_svg(plots.schema(found), "schema"), plots.schema_words(found))
    yield {"html": {"schema": html(schema), "plots": html(*figures)}}
    if not is_known:
        yield _true_power(found, settings)
    curves = curves_of(found)
    with plain_style():
        figures += [
            Figure(
                inline_svg(plots.power_by_effect(found, curves), "effect"),
                "Power against the best arm's effect.",
            ),
            Figure(
                inline_svg(plots.power_by_n(found, curves), "size"), "Power against sample size."
            ),
            *(
                Figure(
                    inline_svg(plots.power_by_assumption(found, curves, name), f"early-{name}"),
                    plots.ASSUMPTIONS[name],
                )
                for name in curves.by_assumption
            ),
        ]
    yield {"html": {"plots": html(*figures)}}


def _falls_short(found: Design, true_power: float | None) -> bool:
    is_approximate = found.outcomes != "patients" and true_power is not None
    return is_approximate and (true_power or 0) < spec_of(found).power - GAP


def _true_power(found: Design, settings: Settings) -> Change:
    drawn: Settings = {"outcomes": "patients", "trials": QUICK_TRIALS, "method": None}
    try:
        played = dtlc.simulate(**settings | drawn)
    except DtlcError:
        return {"text": {"true-power": "not available"}}
    power = sum(played.recommend[found.worst_placed_arm - 1])
    return {
        "falls_short": _falls_short(found, power + 2 * played.error),
        "text": {"true-power": f"{power:.3f} ± {played.error:.3f}"},
    }


def _pin(found: Design) -> list[str]:
    spec = spec_of(found)
    label = (
        f"{spec.title} {spec.rule}; {describe_boundary(spec)}; n = {', '.join(map(str, found.n))}"
    )
    return [
        label.strip(),
        *size_cells(found),
        chance(found.power),
        *map(small_chance, (found.pwer, found.fwer_global_null)),
    ]


def pins(settings: Settings, request: Change) -> Iterator[Change]:
    rows = request["rows"]
    yield {"html": {"pins": html(Table("Pinned designs", PIN_HEADER, rows)) if rows else ""}}


def compare(settings: Settings, request: Change) -> Iterator[Change]:
    yield {"html": {"comparison": dtlc.compare(**settings)._repr_html_()}}


def optimise(settings: Settings, request: Change) -> Iterator[Change]:
    typed: Settings = {
        key: value for key, value in form.clean(request.get("search"), form.SEARCH).items() if value
    }
    found = dtlc.optimise(**settings | typed)
    yield {
        "html": {"optimum": to_html(document_of(found, with_plots=True), fragment=True)},
        "offer": form.as_values(found.best.to_dict()["settings"]),
    }


def teach(settings: Settings, request: Change) -> Iterator[Change]:
    for part, blocks, is_over in lesson.step_through(settings, request):
        yield {"html": {part: html(*blocks)}, "over": is_over}


def download(settings: Settings, request: Change) -> Iterator[Change]:
    writers: dict[str, Callable[[], str]] = {
        "trial.toml": lambda: dtlc.design(**settings).render("toml"),
        "report.html": lambda: dtlc.report(**settings).html,
        "trial.py": lambda: dtlc.generate(**settings).source,
        "trial.R": lambda: dtlc.generate(**settings, language="r").source,
        "trial.c": lambda: dtlc.generate(**settings, language="c").source,
    }
    if (name := str(request.get("name"))) in writers:
        yield {"download": {"name": name, "content": writers[name]()}}


def load(settings: Settings, request: Change) -> Iterator[Change]:
    """The browser sends a file's bytes, and never its name."""
    try:
        content = base64.b64decode(str(request.get("content", "")))
    except ValueError:
        raise DtlcError("The file did not arrive whole: load it again.") from None
    if len(content) > MAX_BYTES or request.get("too_large"):
        raise DtlcError(
            "The file is past the limit of 1 MB for a trial file: check that it is one."
        )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "trial")).write_bytes(content)
        try:
            typed = {key: settings[key] for key in settings.keys() & {"rule_file"}}
            opened = open_trial(path, typed, "")
        except DtlcError as error:
            raise DtlcError(str(error).replace(str(path), "the file")) from None
    left_out = ", ".join(name for name in opened.given if name not in form.NAMES)
    notes = [*opened.alerts, *([f"A design does not use {left_out}."] if left_out else [])]
    yield {
        "fill": form.as_values(opened.given),
        "text": {"loaded": " ".join(notes)},
    }


JOBS = {job.__name__: job for job in (design, pins, compare, optimise, teach, download, load)}
