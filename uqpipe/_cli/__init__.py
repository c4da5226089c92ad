"""The command line: it parses, calls the library and prints.

A command imports the library only when it runs, so that `--help` and `models` start at once.
"""

import atexit
import errno
import gc
import io
import signal
import sys
from typing import Annotated

import typer

from uqpipe._cli import tools
from uqpipe._cli.commands import command_line
from uqpipe._commands.record import COMMANDS
from uqpipe._errors import InputError, RunError
from uqpipe._version import __version__

_RESUME = "Finished evaluations are kept, and the same command resumes from them."

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in sorted(COMMANDS.values(), key=lambda each: each.name != "sample-and-run"):
    app.command(command.name, help=command.help)(command_line(command))
for tool in (tools.check, tools.models, tools.new, tools.report, tools.batch):
    app.command()(tool)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"uqpipe {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Global sensitivity and uncertainty analysis of ODE models.

    Start with: uqpipe sample-and-run malaria-bednets
    """


class _Stopped(BaseException):
    """Typer would swallow a KeyboardInterrupt, and a model's SystemExit counts as a failed evaluation."""


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


def main() -> None:
    """Exit with 0 when done, 1 when the run or a check failed, and 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    # Loading the libraries makes a million objects that last, and the collector would go through them again
    # and again, and once more on the way out.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="uqpipe")
    except _Stopped as stopped:
        print(f"Stopped. {_RESUME}", file=sys.stderr)
        sys.exit(128 + stopped.args[0])
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        cure = f" Free some space. {_RESUME}" if error.errno in (errno.ENOSPC, errno.EFBIG) else ""
        print(
            f"{error.filename or 'A file'} could not be used: {error.strerror or error}.{cure}",
            file=sys.stderr,
        )
        sys.exit(1)
    except MemoryError:
        print(f"The memory ran out. Ask for fewer samples or time points. {_RESUME}", file=sys.stderr)
        sys.exit(1)
