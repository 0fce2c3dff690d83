"""The Shiny application: the page, and the passing of its requests to the workers."""

from functools import partial
from typing import Any

from shiny import App, Inputs, Outputs, Session, reactive, ui

from dtlc.frontends.explorer import form
from dtlc.frontends.explorer.lanes import Lanes, Spare
from dtlc.rendering import render
from dtlc.trial.gathering import SETTINGS, names_under
from dtlc.trial.settings.declaring import Topic

DOWNLOADS = {
    "trial.toml": "Save it",
    "report.html": "Report",
    "trial.py": "Python program",
    "trial.R": "R program",
    "trial.c": "C program",
}
LANES = {job: job for job in ("design", "compare", "optimise", "teach", "entry", "load")}
LANES |= dict.fromkeys(DOWNLOADS, "download")
"""The job that each lane runs."""


def part(name: str, **values: Any) -> ui.HTML:
    return ui.HTML(render(f"explorer/{name}", **values))


def page(state: dict[str, Any], note: str, rule_file: str | None) -> Any:
    shown = form.used(state["values"], rule_file)
    later = {
        topic: names
        for topic in Topic
        if (names := [n for n in names_under(topic) if n in form.NAMES and n not in form.FIRST])
    }
    choices = {name: one.choices for name, one in SETTINGS.items()}
    choices["rule"] = tuple(form.rule_names(rule_file))
    fields = {"fields": SETTINGS, "choices": choices, "words": form.WORDS}
    settings = part(
        "form.html", first=form.FIRST, later=later, endpoints=list(form.KINDS), **fields
    )
    tabs = ui.navset_underline(
        ui.nav_panel(
            "Design", ui.div(id="schema", class_="result"), ui.div(id="design", class_="result")
        ),
        ui.nav_panel("Plots", ui.div(id="plots", class_="result")),
        ui.nav_panel("Protocol", ui.div(id="protocol", class_="result")),
        ui.nav_panel("Compare", part("compare.html")),
        ui.nav_panel("Optimise", part("optimise.html", search=form.SEARCH, **fields)),
        ui.nav_panel("Teach", part("teach.html")),
    )
    examples = {kind: one.example for kind, one in form.KINDS.items()}
    start = {"state": state, "note": note, "examples": examples, "shown": shown}
    return ui.page_bootstrap(
        ui.head_content(ui.tags.style(part("page.css")), ui.tags.link(rel="icon", href="data:,")),
        part("header.html", downloads=DOWNLOADS),
        ui.div(settings, ui.tags.main(part("summary.html"), tabs), class_="columns"),
        ui.tags.script(part("page.js", start=start)),
        title="dtlc",
        lang="en",
    )


def application(state: dict[str, Any], note: str, rule_file: str | None, spare: Spare) -> App:
    def serve(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        lanes = Lanes(spare, partial(session.send_custom_message, "dtlc"))
        session.on_ended(lanes.close)

        @reactive.effect
        @reactive.event(inputs["request"])
        async def pass_on() -> None:
            sent = inputs["request"]()
            if not isinstance(sent, dict) or (lane := str(sent.get("lane"))) not in LANES:
                return
            request = {
                "job": "cancel" if sent.get("cancel") else LANES[lane],
                "values": form.clean(sent.get("values"), [*form.NAMES, "endpoint"]),
                "details": sent | {"name": lane},
                "rule_file": rule_file,
            }
            if isinstance(number := sent.get("number"), int):
                await lanes.ask(lane, number, request)

    return App(page(state, note, rule_file), serve)
