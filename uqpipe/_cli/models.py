"""The commands about models themselves."""

from pathlib import Path
from typing import Annotated

import typer

from uqpipe._cli import flags


def models() -> None:
    """List the built-in models."""
    from uqpipe._catalogue import built_in_files, find_model
    from uqpipe._cli.terminal import show_table

    show_table(
        "",
        ["model", "title"],
        [(name, find_model(name).record.title) for name in built_in_files()],
        left=(0, 1),
    )


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name of the two files.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write them in.")] = Path(),
) -> None:
    """Write a commented model and table that run as they are."""
    from uqpipe._cli.terminal import say, shell_word
    from uqpipe._ode.model import write_starter

    model, table = write_starter(out / name)
    say(f"Wrote {model} and {table}. Edit them, or try them as they are:")
    for command in ("check", "simulate", "sample-and-run"):
        say(f"    uqpipe {command} {shell_word(model)}")


def check(
    model: flags.Model,
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    values: flags.Set = None,
    spread: flags.Spread = None,
    kernel: Annotated[bool, typer.Option("--kernel", help="Also print the generated solver step.")] = False,
) -> None:
    """Show what was understood: the table, the equations, R0 and any warnings."""
    from uqpipe._cli.understood import show_understood
    from uqpipe._commands.setup import prepare

    setup = prepare(model, ranges, values=flags.assignments(values), spread_by=spread, columns=columns)
    setup.paper()
    if not show_understood(setup, kernel=kernel):
        raise typer.Exit(1)
