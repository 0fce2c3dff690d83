"""A flag for every setting, and help that groups them by topic."""

import inspect
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from dtlc.trial.gathering import SETTINGS
from dtlc.trial.settings.declaring import Topic

RULE_FILE = "A Python file that defines rules of your own. It is run, so it must be one you trust."


def setting_flags(command: str) -> Iterator[inspect.Parameter]:
    """Every command takes them all, as a trial file may hold them, but shows only its own."""
    for name, one in SETTINGS.items():
        yield _flag(name, "VALUE", one.help, one.topic, not one.is_taken_by(command))
        if name == "rule":
            yield _flag("rule_file", "FILE", RULE_FILE, one.topic, False)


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
            topic: [] for topic in ("Arguments", *Topic, "Options")
        }
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                groups[getattr(parameter, "rich_help_panel", None) or plain].append(record)
        for topic, records in groups.items():
            if records:
                with formatter.section(topic):
                    formatter.write_dl(records)
