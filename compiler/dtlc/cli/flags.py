"""A flag for every setting, and help that groups them by topic."""

import inspect
from collections.abc import Collection, Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from dtlc.settings.fields import FIELDS, TOPIC_OF, TOPICS

RULE_FILE = "A Python file that defines rules of your own. It is run, so it must be one you trust."


def setting_flags(hidden: Collection[str], own: Collection[str]) -> Iterator[inspect.Parameter]:
    """`own` has the command's other parameters. Only one that takes data shows its settings."""
    hidden = {*hidden, *(() if "data" in own else TOPICS["The data"].split())}
    for name, topic in TOPIC_OF.items():
        yield _flag(name, "VALUE", FIELDS[name].help, topic, name in hidden)
        if name == "rule":
            yield _flag("rule_file", "FILE", RULE_FILE, topic, False)


def _flag(name: str, metavar: str, help: str, topic: str, hidden: bool) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(flag, help=help, metavar=metavar, hidden=hidden, rich_help_panel=topic)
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
