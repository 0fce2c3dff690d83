"""What the commands share: how one is registered, and how its result is delivered."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dtlc
from dtlc.errors import DtlcError
from dtlc.files import check_output, descriptor_of
from dtlc.frontends.cli.console import (
    each_once,
    print_document,
    print_source,
    tell_warnings,
    tidy_exit,
    working,
)
from dtlc.kernel.loading import described

if TYPE_CHECKING:
    from dtlc.results.base import Result

File = Annotated[
    Path | None,
    typer.Argument(
        metavar="FILE",
        help="A TOML trial file, or a saved JSON result. Flags override it.",
        show_default=False,
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Csv = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also save the tables as CSV.")
]
Expansion = Annotated[
    str | None, typer.Option(metavar="paper|compact", help="How unions are split into rectangles.")
]
Command = Callable[..., None]


def output_option(help: str) -> Any:
    return typer.Option("-o", "--output", metavar="FILE", help=help)


Saved = Annotated[
    Path | None,
    output_option(
        "Save the result: .json, .csv, .html, .md, .tex or .txt; or its settings, as .toml."
    ),
]


_REGISTERED: list[tuple[Command, str, str | None]] = []


def command(example: str, alias: str | None = None) -> Callable[[Command], None]:
    return lambda function: _REGISTERED.append((function, example, alias))


def application(with_flags: bool = True) -> typer.Typer:
    """A command that takes `**settings` gets a flag for every setting, which loads NumPy."""
    app = typer.Typer(
        help="Design multi-arm multi-stage clinical trials, on code compiled from the "
        "trial's rule.",
        epilog="Example: dtlc design --arms 3 --control-rate 12% --rate 7% "
        "--uninteresting-rate 11%",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={
            "help_option_names": ["-h", "--help"],
            "token_normalize_func": lambda token: token.lower().replace("_", "-"),
            "max_content_width": 100,
        },
    )
    app.callback()(options)
    for function, example, alias in _REGISTERED:
        run, kind = _guarded(function), None
        own = inspect.signature(function).parameters
        parameters = [parameter for name, parameter in own.items() if name != "settings"]
        if with_flags:
            from dtlc.frontends.cli.flags import GroupedHelp, setting_flags

            kind = GroupedHelp
            parameters += setting_flags(function.__name__) if "settings" in own else ()
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        if alias is not None:
            app.command(alias, cls=kind, hidden=True)(run)
        app.command(cls=kind, epilog=f"\b\nExample:\n  {example}")(run)
    return app


def _guarded(function: Command) -> Command:
    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        with tidy_exit():
            for target in filter(None, map(arguments.get, ("output", "csv"))):
                check_output(target, arguments.get("rule_file"), arguments.get("data"))
            function(**{name: value for name, value in arguments.items() if value is not None})

    return run


def deliver(
    compute: Callable[[], "Result"],
    file: Path | None,
    as_json: bool,
    output: Path | None,
    csv: Path | None,
    format: str | None = None,
    is_record: bool = False,
) -> "Result":
    """`format` is that of the output, where neither its name nor --json is to say."""
    from dtlc.results.base import document_of, format_of

    targets = {}
    if output is not None:
        is_stream = not output.suffix and descriptor_of(output) is not None
        own = "json" if as_json else "text" if is_stream else format or format_of(output)
        targets[check_output(output, file)] = format or own
    if csv is not None:
        if output is not None and os.path.realpath(csv) == os.path.realpath(output):
            raise DtlcError("--csv and --output name the same file: give two names.")
        targets[check_output(csv, file)] = "csv"
    with working(tells=False) as said:
        result = compute()
        # The table is first, so that a file which goes with the output cannot take its name.
        for path, own in reversed(targets.items()):
            result.save(path, own)
    is_printed = 1 not in map(descriptor_of, targets)
    is_text = is_printed and not as_json
    document = each_once(document_of(result), said, is_record) if is_text else None
    tell_warnings(said)
    if document is not None:
        print_document(document)
    elif is_printed:
        print_source(result.render("json"))
    return result


def show_version(asked: bool) -> None:
    if asked:
        with tidy_exit():
            typer.echo(f"dtlc {dtlc.__version__}\n{described()}")
        raise typer.Exit


def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
