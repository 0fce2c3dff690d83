"""A flag for every setting, and help that groups them by topic."""

import inspect
from collections.abc import Collection, Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from dtlc.trial.settings.fields import FIELDS, TOPIC_OF, TOPICS

OWN_TOPICS = {"The data": "analyse", "The search": "optimise"}
"""Every command takes these settings, as a trial file may hold them, but only one shows them."""
RULE_FILE = "A Python file that defines rules of your own. It is run, so it must be one you trust."


def setting_flags(command: str, hidden: Collection[str]) -> Iterator[inspect.Parameter]:
    others = [TOPICS[topic] for topic, owner in OWN_TOPICS.items() if owner != command]
    hidden = {*hidden, *" ".join(others).split()}
    for name, topic in TOPIC_OF.items():
        yield _flag(name, "VALUE", FIELDS[name].help, topic, name in hidden)
        if name == "rule":
            yield _flag("rule_file", "FILE", RULE_FILE, topic, False)


def _flag(name: str, metavar: str, help: str, topic: str, hidden: bool) -> inspect.Parameter:
    flags = dict.fromkeys(
        f"--{name.replace('_', '-')}".replace("ise", end) for end in ("ise", "ize")
    )
    option = typer.Option(*flags, help=help, metavar=metavar, hidden=hidden, rich_help_panel=topic)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {
            topic: [] for topic in ("Arguments", *TOPICS, "Options")
        }
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                groups[getattr(parameter, "rich_help_panel", None) or plain].append(record)
        for topic, records in groups.items():
            if records:
                with formatter.section(topic):
                    formatter.write_dl(records)
