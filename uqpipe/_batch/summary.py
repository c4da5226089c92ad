"""summary.json and the index page: what became of each job of a batch."""

from pathlib import Path
from typing import Literal

from pydantic import computed_field

from uqpipe._commands.record import COMMANDS
from uqpipe._files import write_atomically
from uqpipe._model import Frozen
from uqpipe._report.page import render
from uqpipe._version import __version__

SUMMARY = "summary.json"
INDEX = "index.html"


class Check(Frozen):
    """An assertion's outcome."""

    place: str
    expected: str
    holds: bool
    found: str


class Move(Frozen):
    """A value that changed by more than `allowed`. Of a curve's `points` that did, this moved most."""

    table: str
    row: str
    column: str
    before: float | str | None
    after: float | str | None
    allowed: float | None
    points: int


class Changes(Frozen):
    """Against the results made at `since`. `moved` counts the moves, of which `moves` has the first."""

    since: str
    compared: int
    unmatched: int
    moved: int
    moves: tuple[Move, ...]


class Outcome(Frozen):
    """A job that was skipped has the `created`, `warnings` and `changes` of its last run."""

    name: str
    command: str
    status: Literal["waiting", "ran", "skipped", "failed"]
    reason: str
    evaluations: int
    seconds: float = 0.0
    created: str | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    assertions: tuple[Check, ...] = ()
    changes: Changes | None = None
    files: tuple[str, ...] = ()

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        return self.status in ("ran", "skipped") and all(check.holds for check in self.assertions)


class Summary(Frozen):
    """`finished` is None while the batch runs, and stays so if it is killed."""

    format: int = 1
    uqpipe: str = __version__
    workflow: str
    title: str
    started: str
    finished: str | None = None
    jobs: tuple[Outcome, ...]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        return self.finished is not None and all(job.passed for job in self.jobs)

    @property
    def tally(self) -> str:
        statuses = [job.status for job in self.jobs]
        counts = [f"{statuses.count(each)} {each}" for each in ("ran", "skipped", "failed")]
        counts += [f"{statuses.count('waiting')} waiting"] * ("waiting" in statuses)
        checks = [check.holds for job in self.jobs for check in job.assertions]
        held = f" Assertions: {sum(checks)} of {len(checks)} hold." * bool(checks)
        return f"Jobs: {', '.join(counts)}.{held}"


def write_summary(summary: Summary, out: Path) -> None:
    write_atomically(out / SUMMARY, summary.model_dump_json(indent=2) + "\n")
    page = render(Path(__file__).with_name(INDEX), title=summary.title, summary=summary, commands=COMMANDS)
    write_atomically(out / INDEX, page)
