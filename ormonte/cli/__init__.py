"""The command line. Only the command that was asked for is imported, so that ``--help`` is quick."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, NoReturn

import typer

from ormonte._version import __version__
from ormonte.errors import OrmonteError
from ormonte.modes import ALIASES, MODES

# Each command that is not a mode, with its module's name if that differs.
COMMANDS = {
    "run": "Run the baseline and every mode that the study has a table for, then write the report.",
    "status": "List a results folder's campaigns, and why runs failed.",
    "report": "Write a results folder's report, one HTML page.",
    "export": "Write a campaign's runs to a .csv, .xlsx or .parquet file.",
    "example": "List the bundled examples, or copy one here.",
    "wrap": "Write a study from one working deck and the command that runs it.",
    "import": "Turn ORMONTE's or Glaser's decks into a study.",
    "fit": "Fit a distribution to an expert's answers, to data or to a histogram.",
}


def _function(name: str) -> Callable[..., None]:
    if name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{'import_' if name == 'import' else name}")
        return module.command  # type: ignore[no-any-return]
    from ormonte.cli.mode import command_for

    return command_for(ALIASES.get(name, name))


def _version(asked: bool) -> None:
    if asked:
        print(f"ormonte {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Drive a simulation code: which inputs matter, and how far off may its answer be?

    To begin: `ormonte example`, or `ormonte wrap --help` for a program of your own.
    """


def application(asked: str | None) -> typer.Typer:
    """The commands, of which only the one asked for has its arguments."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top)
    for name, summary in (MODES | COMMANDS | {alias: MODES[mode] for alias, mode in ALIASES.items()}).items():
        function = _function(name) if name == asked else lambda: None
        app.command(name, short_help=summary, help=function.__doc__ or summary, hidden=name in ALIASES)(
            function
        )
    return app


def invoke(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        application(arguments[0] if arguments else None)(list(arguments), prog_name="ormonte")
    except SystemExit as done:
        if done.code == 130:
            print(
                "interrupted; the runs that finished are stored, and the same command resumes",
                file=sys.stderr,
            )
        return done.code if isinstance(done.code, int) else 0
    except KeyboardInterrupt:
        return 130
    except OrmonteError as error:
        return _refuse(str(error), error.exit_status)
    except MemoryError:
        return _refuse("out of memory; ask for fewer runs. The runs that finished are stored", 2)
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    return 0


def _refuse(message: str, status: int) -> int:
    from ormonte.report.terminal import clean

    print("\n".join(clean(line) for line in message.split("\n")), file=sys.stderr)
    return status


def _interrupt(*_: object) -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM):  # let the clean-up finish
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def main() -> NoReturn:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup ignores it
            signal.signal(number, _interrupt)
    status = invoke(sys.argv[1:])
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
        sys.exit(status)
    os._exit(status)  # the reader has gone, and a second flush at exit would complain
