"""Tables on stdout; progress and warnings on stderr. No text is ever read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from uqpipe._commands.record import Command

if TYPE_CHECKING:
    from uqpipe._results.data import ResultData

_LOG_SECONDS = 10
_COLUMNS = 80


def say(text: str = "", *, style: str = "", stderr: bool = False) -> None:
    Console(stderr=stderr, highlight=False).print(Text(_printable(text), style), soft_wrap=True)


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


def show_result(command: Command, data: "ResultData", folder: Path) -> None:
    record = data.record
    caution(record.warnings, record.notices)
    if record.model:
        joint = ": " if len(data.title + data.effort) < _COLUMNS - 1 else "\n"
        say(joint.join(filter(None, [data.title, data.effort])), style="bold")
    for part in command.shown("brief", data) or ():
        if isinstance(part, str):
            say(part)
        else:
            show_table(part.title, part.header, part.rows, left=part.left)
    page = [f"Report:  {folder / 'report.html'}"] * ("report.html" in record.files)
    for line in command.shown("farewell", data, folder) or ["", *record.summary, f"Results: {folder}", *page]:
        say(line)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal, and elsewhere a plain line now and then."""
    from uqpipe._inputs.designs import design_title

    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last
            if done == total or time.monotonic() - last > _LOG_SECONDS:
                last = time.monotonic()
                print(
                    f"{design_title(stage)}: {done:,} of {total:,} evaluations",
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
            label = design_title(stage) if done < total else "Analysing and writing"
            if shown.tasks[0].description != label:
                shown.remove_task(task)
                task = shown.add_task(label, total=None)
            shown.update(task, completed=done, total=total if done < total else None)

        yield update


def _printable(text: str) -> str:
    """Without the control characters that would command a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
