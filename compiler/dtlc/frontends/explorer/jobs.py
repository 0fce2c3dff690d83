"""What the page can ask for.

Each job calls dtlc's own functions, and yields changes to the page.
"""

import base64
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from markupsafe import escape

import dtlc
from dtlc.commands.derive.deriving import working_of
from dtlc.commands.design import open_design
from dtlc.commands.opening import open_trial
from dtlc.commands.report import curves_of
from dtlc.errors import DtlcError, collected
from dtlc.frontends.explorer import form, lesson, offering
from dtlc.presentation.blocks import Block, Document, Figure, Notes, Paragraph
from dtlc.presentation.html import to_html
from dtlc.presentation.phrases import chance, small_chance
from dtlc.presentation.plotting import inline_svg, plain_style
from dtlc.results import plots
from dtlc.results.base import document_of, trial_file
from dtlc.results.calendar import people
from dtlc.results.comparison import sizes_of
from dtlc.results.design import Design, size_cells
from dtlc.results.protocol import sample_size_paragraph
from dtlc.results.trials import spec_of
from dtlc.results.wording import SCENARIOS
from dtlc.runtime.interface import plain
from dtlc.trial.gathering import names_under
from dtlc.trial.settings.declaring import Topic
from dtlc.trial.settings.trial_files import MAX_BYTES, TrialFile

Change = dict[str, Any]
Settings = dict[str, Any]


def html(*blocks: Block) -> str:
    return to_html(Document("", blocks), fragment=True)


def heard(
    command: Callable[..., Any], settings: Settings, request: Change
) -> tuple[Any, list[str]]:
    """The command's result for the page's trial, and its warnings."""
    with collected() as said:
        result = command(form.kept_file(request.get("kept")), **settings)
    return result, said


def _under(said: list[str], document: Document, *more: Block) -> str:
    """The document, under the warnings that it does not hold itself."""
    text = to_html(document, fragment=True)
    others = [warning for warning in said if escape(warning) not in text]
    return (html(Notes(others)) if others else "") + text + html(*more)


def design(settings: Settings, request: Change) -> Iterator[Change]:
    """The table comes first, and whatever takes longer after it."""
    found, said = heard(dtlc.design, settings, request)
    yield {
        "text": {**_sizes(found), "shown-power": chance(found.power)},
        "html": {
            "design": _under(said, document_of(found)),
            "protocol": html(Paragraph(sample_size_paragraph(found))),
        },
        "pin": _pin(found, settings),
        "events": lesson.events_of(spec_of(found)),
    }
    yield {"refused": offering.refused_programs(spec_of(found))}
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


def _sizes(found: Design) -> dict[str, str]:
    """With a calendar, the patients that count are those recruited."""
    spec, most, more = spec_of(found), found.max_n, ""
    expected = found.expected_n["lfc"] if spec.has_one_unit else None
    if found.recruited and spec.endpoint.unit == "patients":
        more = f"recruited, for {most:,} analysed"
        most, expected = int(people(found.recruited[-1])), found.expected_recruited["lfc"]
    elif found.recruited:
        more = f"in {int(people(found.recruited[-1])):,} patients"
    unit = "" if expected is not None else "patients and events have no total"
    if expected is None and found.recruited:
        expected, unit = found.expected_recruited["lfc"], "patients recruited"
    return {
        "max-label": f"Most {spec.endpoint.unit}",
        "max-n": f"{most:,}",
        "max-more": more,
        "expected-n": "–" if expected is None else f"{expected:,.0f}",
        "expected-more": unit,
    }


def _pin(found: Design, settings: Settings) -> Change:
    spec, (most, *expected) = spec_of(found), size_cells(found)
    figures = {
        "Max N": f"{most} {spec.endpoint.unit}",
        "Recruited": people(found.recruited[-1]) if found.recruited else "",
        **dict(zip_longest((f"E(N), {one}" for one in SCENARIOS.values()), expected, fillvalue="")),
        "Power": chance(found.power),
        "PWER": small_chance(found.pwer),
        "FWER": small_chance(found.fwer_global_null),
    }
    typed = {key: form.as_text(value) for key, value in settings.items() if key != "rule_file"}
    return {"settings": typed, "figures": figures}


def compare(settings: Settings, request: Change) -> Iterator[Change]:
    found, said = heard(dtlc.compare, settings, request)
    unit = spec_of(next(iter(found.values()))).endpoint.unit
    with plain_style():
        plot = inline_svg(plots.sizes(sizes_of(found), unit), "sizes")
    figure = Figure(plot, "Each design's largest size, and its expected sizes.")
    yield {"html": {"comparison": _under(said, document_of(found), figure)}}


def _search(request: Change, names: list[str]) -> Settings:
    return {key: value for key, value in form.clean(request.get("search"), names).items() if value}


def optimise(settings: Settings, request: Change) -> Iterator[Change]:
    found, said = heard(dtlc.optimise, settings | _search(request, form.SEARCH), request)
    designs = (found.best, *found.front)
    yield {
        "html": {"optimum": _under(said, document_of(found, with_plots=True))},
        "offers": [form.as_values(plain(dict(spec_of(one).given))) for one in designs],
    }


def _derived(name: str, settings: Settings, request: Change) -> tuple[Any, list[str]]:
    """Of the design: sizes and effects that were kept from a file would make it another trial's."""
    kept = dict(form.kept_file(request.get("kept")).settings)
    kept = {key: kept[key] for key in kept.keys() - names_under(Topic.GIVEN, "design")}
    event = lesson.event_named(open_trial(form.kept_file(kept), settings, "").spec(), name)
    asked = {key: request.get(key) for key in ("term", "entry")}
    derive = partial(dtlc.derive, event=event, expansion="compact")
    return heard(derive, settings | asked, {"kept": kept})


def teach(settings: Settings, request: Change) -> Iterator[Change]:
    found, known = heard(dtlc.design, settings, request)
    step = lesson.step_of(found, request)
    subject = str(request.get("event") or step.event)
    yield {"html": {"step": html(*step.blocks)}, "over": step.is_over}
    derivation, said = _derived(subject, settings, request)
    text = _under([warning for warning in said if warning not in known], document_of(derivation))
    yield {"html": {"derivation": text}, "subject": subject}


def entry(settings: Settings, request: Change) -> Iterator[Change]:
    derivation, _ = _derived(str(request.get("event")), settings, request)
    yield {"html": {"entry": html(*working_of(derivation))}}


def _trial_file(file: TrialFile, **settings: Any) -> str:
    return trial_file(open_trial(file, settings, "").spec()) + "\n"


def download(settings: Settings, request: Change) -> Iterator[Change]:
    if (name := str(request.get("name"))) == "trial.toml":
        content, said = heard(_trial_file, settings | _search(request, form.LIMITS), request)
        if _search(request, ["stages"]):
            said.append("The search's stages is not saved: give it to dtlc optimise as --stages.")
    elif name == "report.html":
        content, said = heard(dtlc.report, settings, request)[0].html, []
    else:
        generate = partial(dtlc.generate, language=offering.PROGRAMS[name])
        program, said = heard(generate, settings, request)
        content = program.source
    yield {"download": {"name": name, "content": content}, "note": " ".join(said)}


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
    rule_file = settings.get("rule_file")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "trial")).write_bytes(content)
        try:
            with collected() as said:
                spec = open_design(path, {"rule_file": rule_file}, "design").spec()
        except DtlcError as error:
            raise DtlcError(str(error).replace(str(path), "the file")) from None
    notes = " ".join(said).replace(str(path), "the file")
    yield {"state": form.as_state(spec.given, rule_file), "text": {"loaded": notes}}


def cancel(settings: Settings, request: Change) -> Iterator[Change]:
    """It only takes the place of the work in hand."""
    return iter(())


JOBS = {
    job.__name__: job for job in (design, compare, optimise, teach, entry, download, load, cancel)
}
