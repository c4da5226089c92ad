"""Tables on stdout; progress and warnings on stderr. No text is ever read as markup."""

import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_LOG_SECONDS = 10


def say(text: str = "", *, style: str = "") -> None:
    Console(highlight=False).print(Text(_printable(text), style), soft_wrap=True)


def caution(warnings: Iterable[str] = (), notices: Iterable[str] = ()) -> None:
    console = Console(stderr=True, highlight=False)
    for label, style, texts in (("Note: ", "cyan", notices), ("Warning: ", "yellow", warnings)):
        for text in texts:
            console.print(Text.assemble((label, style), _printable(text)), soft_wrap=True)


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, left: Iterable[int] = (0,)
) -> None:
    """Columns are aligned to the right, as numbers, except those in `left`."""
    table, left = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)), set(left)
    for place, name in enumerate(header):
        table.add_column(
            Text(_printable(name)), justify="left" if place in left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    say()
    if title:
        say(title, style="bold")
    # In a file or a pipe, a row stays on one line.
    Console(highlight=False, width=None if sys.stdout.isatty() else 250).print(table)


def number(value: float, spec: str = ".4g") -> str:
    """Empty where it is undefined."""
    return "" if value is None or math.isnan(value) else format(value + 0.0, spec)


def shell_word(text: object) -> str:
    """Quoted, if need be, for a command that the user may paste."""
    return subprocess.list2cmdline([str(text)]) if os.name == "nt" else shlex.quote(str(text))


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal, and elsewhere a plain line now and then."""
    from uqpipe._results.record import DESIGN_TITLES

    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last
            if done == total or time.monotonic() - last > _LOG_SECONDS:
                last = time.monotonic()
                print(
                    f"{DESIGN_TITLES.get(stage, stage)}: {done:,} of {total:,} evaluations",
                    file=sys.stderr,
                    flush=True,
                )

        yield log
        return
    from rich import progress as bars

    columns = [bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False), bars.BarColumn()]
    columns += [bars.TaskProgressColumn(), bars.TimeRemainingColumn()]
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as shown:
        task = shown.add_task("Preparing", total=None)

        def update(stage: str, done: int, total: int) -> None:
            nonlocal task
            label = DESIGN_TITLES.get(stage, stage) if done < total else "Analysing and writing"
            if shown.tasks[0].description != label:
                shown.remove_task(task)
                task = shown.add_task(label, total=None)
            shown.update(task, completed=done, total=total if done < total else None)

        yield update


def _printable(text: str) -> str:
    """Without the control characters that would command a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
