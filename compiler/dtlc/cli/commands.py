"""The commands. Each calls the Python function of its name, and prints or saves the result."""

import functools
import inspect
import json
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dtlc
from dtlc.cli.console import print_document, print_source, tell, tidy_exit, working
from dtlc.cli.flags import GroupedHelp, setting_flags
from dtlc.errors import DtlcError
from dtlc.files import check_output, descriptor_of
from dtlc.settings.pace import CALENDAR
from dtlc.settings.values import word

if TYPE_CHECKING:
    from dtlc.results.base import Result

app = typer.Typer(
    help="Design multi-arm multi-stage clinical trials, on code compiled from the trial's rule.",
    epilog="Example: dtlc design --arms 3 --control-rate 12% --rate 7% --uninteresting-rate 11%",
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
EVALUATION_ONLY = ("n", "n_control", "effects", "rates")


def output_option(help: str) -> Any:
    return typer.Option("-o", "--output", metavar="FILE", help=help)


Saved = Annotated[
    Path | None,
    output_option(
        "Save the result: .json, .csv, .html, .md, .tex or .txt; or its settings, as .toml."
    ),
]


def command(
    example: str, hidden: Collection[str] = (), alias: str | None = None
) -> Callable[[Command], Command]:
    """Register a command. One that takes `**settings` gets a flag for every setting."""

    def register(function: Command) -> Command:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            with tidy_exit():
                for target in filter(None, map(arguments.get, ("output", "csv"))):
                    check_output(target, arguments.get("rule_file"), arguments.get("data"))
                function(**{name: value for name, value in arguments.items() if value is not None})

        own = inspect.signature(function).parameters
        parameters = [parameter for name, parameter in own.items() if name != "settings"]
        parameters += setting_flags(function.__name__, hidden) if "settings" in own else ()
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        if alias is not None:
            app.command(alias, cls=GroupedHelp, hidden=True)(run)
        return app.command(cls=GroupedHelp, epilog=f"\b\nExample:\n  {example}")(run)

    return register


def deliver(
    compute: Callable[[], "Result"],
    file: Path | None,
    as_json: bool,
    output: Path | None,
    csv: Path | None,
) -> "Result":
    from dtlc.results.base import format_of

    targets = {}
    if output is not None:
        targets[check_output(output, file)] = "json" if as_json else format_of(output)
    if csv is not None:
        if output is not None and os.path.realpath(csv) == os.path.realpath(output):
            raise DtlcError("--csv and --output name the same file: give two names.")
        targets[check_output(csv, file)] = "csv"
    with working():
        result = compute()
    for path, format in targets.items():
        result.save(path, format)
    if 1 in map(descriptor_of, targets):
        return result
    if as_json:
        print_source(result.render("json"))
    else:
        print_document(result._document())
    return result


def table_command(
    name: str, summary: str, example: str, hidden: Collection[str], alias: str | None = None
) -> None:
    def run(
        file: File = None,
        as_json: AsJson = False,
        output: Saved = None,
        csv: Csv = None,
        **settings: Any,
    ) -> None:
        deliver(lambda: getattr(dtlc, name)(file, **settings), file, as_json, output, csv)

    run.__name__, run.__doc__ = name, summary
    command(f"dtlc {name} {example}", hidden, alias)(run)


table_command(
    "design",
    "Find the boundaries and the sample size.",
    "--arms 3 --control-rate 12% --rate 7% --uninteresting-rate 11%",
    EVALUATION_ONLY,
)
table_command(
    "evaluate",
    "Operating characteristics for given sizes, boundaries and effects.",
    "--schedule 2:1 --n 40 --upper 2.8,1.98 --effects 0.5,0.1",
    (),
)
table_command(
    "simulate",
    "The same as evaluate, by simulation.",
    "--arms 3 --control-rate 12% --rate 7% --outcomes patients --trials 100000",
    (),
)
table_command(
    "compare",
    "This trial's design beside the eight of the paper's Table 1.",
    "--arms 3 --effect 0.5 --uninteresting 0.1 --csv designs.csv",
    EVALUATION_ONLY,
)
table_command(
    "optimise",
    "Search the schedule, timing, control ratio and boundaries for the smallest trial.",
    "--arms 3 --stages 3 --effect 0.5 --minimise lfc -o best.toml",
    EVALUATION_ONLY,
    "optimize",
)


@command("dtlc generate --arms 4 -o four_arms.py", (*EVALUATION_ONLY, *CALENDAR, "trials", "seed"))
def generate(
    file: File = None,
    language: Annotated[
        str | None,
        typer.Option(metavar="python|r", help="Default: r for a .R output, else python."),
    ] = None,
    expansion: Expansion = None,
    output: Annotated[
        Path | None, output_option("Write the program here, and do not print it.")
    ] = None,
    **settings: Any,
) -> None:
    """Write a standalone Python or R program, with --method cuts (the default) or rectangles."""
    is_r = output is not None and check_output(output, file).suffix.lower() == ".r"
    if is_r and word(language or "r") != "r":
        raise DtlcError(f"{output} names an R file, but language is {language}: change one.")
    with working():
        program = dtlc.generate(
            file, language=language or ("r" if is_r else "python"), expansion=expansion, **settings
        )
    if output is None:
        print_source(program.source)
    else:
        program.save(output)
        tell(f"Wrote {output} ({program.method}).")


@command(
    "dtlc derive --arms 3 --event phi2 --format html -o phi2.html",
    (*CALENDAR, "trials", "seed", "method"),
)
def derive(
    file: File = None,
    event: Annotated[
        str | None, typer.Option(help="One event: phi2, psi1, nu3, pwer... Default: all.")
    ] = None,
    expansion: Expansion = None,
    term: Annotated[
        int | None, typer.Option(help="Show only this term of the event, counted from 1.")
    ] = None,
    sizes: Annotated[
        str | None,
        typer.Option(
            metavar="trial|stages|arms",
            help="Sizes as multiples of n (default), or a symbol for each stage or each arm.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="text|markdown|latex|html|json",
            help="Default: by the output's suffix, else text.",
        ),
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        Path | None, output_option("Write the derivation here, and do not print it.")
    ] = None,
    **settings: Any,
) -> None:
    """Show how an event becomes integrals, step by step."""
    from dtlc.driver import check_choice
    from dtlc.results.base import SUFFIXES

    suffix = "" if output is None else check_output(output, file).suffix.lower()
    chosen = word(format or ("json" if as_json else SUFFIXES.get(suffix, "text")))
    check_choice(
        "format", chosen, ("json",) if as_json else ("text", "markdown", "latex", "html", "json")
    )
    with working():
        result = dtlc.derive(
            file,
            event=event,
            expansion=expansion or "paper",
            term=term,
            sizes=sizes or "trial",
            **settings,
        )
        if output is not None:
            result.save(output, chosen)
        content = (
            None if output else result._document() if chosen == "text" else result.render(chosen)
        )
    if content is None:
        tell(f"Wrote {output}.")
    elif isinstance(content, str):
        print_source(content)
    else:
        print_document(content)


@command(
    "dtlc analyse examples/poptarts.toml examples/poptarts_made_up.csv -o committee.html",
    ("effects", "rates", *CALENDAR),
    "analyze",
)
def analyse(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The trial file, or a saved design.")
    ],
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="The data so far, as CSV, TSV or .xlsx.")
    ],
    as_json: AsJson = False,
    output: Saved = None,
    csv: Csv = None,
    **settings: Any,
) -> None:
    """Apply the design to the data so far: the decision, and the estimates."""
    deliver(lambda: dtlc.analyse(file, data, **settings), file, as_json, output, csv)


@command("dtlc verify")
def verify(
    program: Annotated[
        Path | None,
        typer.Argument(
            metavar="PROGRAM",
            help="A generated three-arm program, in Python or R. It is run. Default: a fresh one.",
            show_default=False,
        ),
    ] = None,
    as_json: AsJson = False,
    output: Saved = None,
) -> None:
    """Check the compiler, or a program, against the paper. Exits with 1 on a mismatch."""
    result = deliver(lambda: dtlc.verify(program), program, as_json, output, None)
    if not result.to_dict()["passed"]:
        raise typer.Exit(1)


@command("dtlc report --arms 3 --effect 0.5 --title 'Three doses' -o report.html", EVALUATION_ONLY)
def report(
    file: File = None,
    output: Annotated[Path, output_option("The HTML file to write.")] = Path("report.html"),
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each plot here.")
    ] = None,
    plot_format: Annotated[
        str, typer.Option(metavar="svg|png", help="The format of those plots.")
    ] = "svg",
    **settings: Any,
) -> None:
    """Write one HTML file for a protocol or a grant application."""
    from dtlc.reporting.report import check_plot_target

    check_output(output, file)
    if plots is not None:
        check_plot_target(plots, plot_format)
    with working():
        result = dtlc.report(file, **settings)
        result.save(output)
        saved = [] if plots is None else result.save_plots(plots, plot_format)
    tell(f"Wrote {output}" + (f", and {len(saved)} plots in {plots}." if saved else "."))


@command("dtlc explore examples/poptarts.toml", EVALUATION_ONLY)
def explore(
    file: File = None,
    port: Annotated[int | None, typer.Option(help="Default: 8050, or any free one.")] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Do not open a browser.")
    ] = False,
    as_json: AsJson = False,
    **settings: Any,
) -> None:
    """Explore designs in a page that is served on this machine."""

    def on_ready(address: str) -> None:
        message = f"The explorer is at {address} (Ctrl-C stops it)."
        print_source((json.dumps({"url": address}) if as_json else message) + "\n")

    warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
    dtlc.explore(file, port=port, browser=not no_browser, on_ready=on_ready, **settings)


def show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"dtlc {dtlc.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
