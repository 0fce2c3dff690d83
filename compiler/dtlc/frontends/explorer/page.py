"""The Shiny application: the page, and the passing of its requests to the workers."""

from functools import partial
from typing import Any

from shiny import App, Inputs, Outputs, Session, reactive, ui

from dtlc.frontends.explorer import form
from dtlc.frontends.explorer.lanes import Lane, Spare
from dtlc.rendering import render
from dtlc.trial.gathering import SETTINGS, names_under
from dtlc.trial.settings.declaring import Topic

LANES = {
    "design": "design",
    "pins": "files",
    "load": "files",
    "download": "files",
    "compare": "study",
    "optimise": "study",
    "teach": "study",
}
MOST_PINS = 30


def part(name: str, **values: Any) -> ui.HTML:
    return ui.HTML(render(f"explorer/{name}", **values))


def page(values: form.Values, rule_file: str | None) -> Any:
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
    start: dict[str, Any] = {
        "values": values,
        "examples": {kind: one.example for kind, one in form.KINDS.items()},
    }
    start["example_title"] = form.EXAMPLE["title"]
    return ui.page_bootstrap(
        ui.head_content(ui.tags.style(part("page.css")), ui.tags.link(rel="icon", href="data:,")),
        part("header.html"),
        ui.div(settings, ui.tags.main(part("summary.html"), tabs), class_="columns"),
        ui.tags.script(part("page.js", start=start)),
        title="dtlc",
        lang="en",
    )


def application(values: form.Values, rule_file: str | None, spare: Spare) -> App:
    def serve(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        current: list[list[str]] = []
        pinned: list[list[str]] = []

        async def reply(lane: str, change: dict[str, Any]) -> None:
            if "pin" in change:
                current[:] = [change["pin"]]
            await session.send_custom_message("dtlc", {"lane": lane, **change})

        lanes = {name: Lane(spare, partial(reply, name)) for name in set(LANES.values())}
        for lane in lanes.values():
            session.on_ended(lane.close)

        @reactive.effect
        @reactive.event(inputs["request"])
        async def pass_on() -> None:
            sent = inputs["request"]()
            if not isinstance(sent, dict) or (job := str(sent.get("job"))) not in LANES:
                return
            if job == "pins":
                pinned[:] = [] if sent.get("clear") else (pinned + current)[-MOST_PINS:]
                sent = {"rows": pinned}
            typed = form.clean(sent.get("values"), [*form.NAMES, "endpoint"])
            await lanes[LANES[job]].ask(
                {"job": job, "values": typed, "details": sent, "rule_file": rule_file}
            )

    return App(page(values, rule_file), serve)
