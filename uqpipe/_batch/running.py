"""Carries out an agenda, job by job, and writes down what happens."""

import shutil
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqpipe._batch.agenda import DEPENDS, LOG, Agenda, Item, Memory, jobs_folder, remember, table_checksums
from uqpipe._batch.assertions import check
from uqpipe._batch.summary import INDEX, Changes, Outcome, Summary, write_summary
from uqpipe._commands.record import COMMANDS
from uqpipe._errors import InputError, RunError
from uqpipe._files import without_folders
from uqpipe._results.folder import Destination, discard_evaluations
from uqpipe._results.ledger import altered, locked
from uqpipe._results.record import RECORD, now, read_record
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._commands.plan import Plan
    from uqpipe._evaluation.workers import Workers

_UNWATCHED = (
    "The job is skipped, though its function reads files or runs a program, which may have changed. "
    "List those files in depends, or add --force."
)


@dataclass(frozen=True)
class Display:
    """Where the lines of the log are shown too. `progress` gives a job's way of telling its progress."""

    say: Callable[[str], None]
    complain: Callable[[str], None]
    progress: Callable[[], AbstractContextManager[Any]]


def run_batch(agenda: Agenda, workers: "Workers", display: Display) -> bool:
    """Whether every job succeeded and every assertion holds."""
    if workers.scheduler and any(item.planned for item in agenda.items):
        with workers.pool(
            threaded=True
        ):  # else each job in turn would wait for a scheduler that is not there
            pass
    with locked(agenda.out):
        jobs_folder(agenda.out).mkdir(exist_ok=True)
        return _Batch(agenda, workers, display).run()


class _Batch:
    def __init__(self, agenda: Agenda, workers: "Workers", display: Display) -> None:
        self._agenda, self._workers, self._display = agenda, workers, display
        self._out, self._started = agenda.out, now()
        self._outcomes = [
            Outcome(
                name=item.job.name,
                command=item.job.command,
                status="waiting",
                reason=item.reason or "up to date",
                evaluations=item.evaluations,
            )
            for item in agenda.items
        ]

    def run(self) -> bool:
        self._log(f"Started {self._agenda.workflow.path.name} with uqpipe {__version__}.")
        try:
            for number, item in enumerate(self._agenda.items):
                if item.planned:
                    self._summarise(finished=None)
                self._outcomes[number] = self._job(item, self._outcomes[number])
        except BaseException:
            self._log("Stopped before the end.")
            raise
        summary = self._summarise(finished=now())
        verdict = f"{'Passed' if summary.passed else 'FAILED'}. {summary.tally} See {self._out / INDEX}"
        self._log(verdict, self._display.say if summary.passed else self._display.complain)
        return summary.passed

    def _job(self, item: Item, waiting: Outcome) -> Outcome:
        name, began, say = item.job.name, time.monotonic(), self._display.say
        try:
            if item.planned:
                self._log(f"{name}: running ({item.reason}).", say)
                facts = self._facts(item, self._carry_out(item, item.planned))
            else:
                facts = self._facts(item, item.memory.changes if item.memory else None)
        except (InputError, RunError, OSError) as error:
            facts = {"status": "failed", "error": str(error)}
        except Exception as error:  # not even a fault of uqpipe's may stop the other jobs
            self._log(traceback.format_exc())
            facts = {
                "status": "failed",
                "error": f"{type(error).__name__}: {error} ({LOG} has the traceback)",
            }
        outcome = waiting.model_copy(update=facts | {"seconds": round(time.monotonic() - began, 2)})
        self._tell(outcome)
        checks = [
            each.model_copy(update={"place": without_folders(each.place)}) for each in outcome.assertions
        ]
        error_text = outcome.error and without_folders(outcome.error)
        return outcome.model_copy(update={"error": error_text, "assertions": tuple(checks)})

    def _carry_out(self, item: Item, planned: "Plan[Any]") -> Changes | None:
        from uqpipe._batch.changes import COMPARED_FILES, what_moved

        name, last = item.job.name, item.memory
        folder, previous = self._out / name, jobs_folder(self._out) / f"{name}.previous"
        is_resumed = last is not None and not last.is_finished
        if not is_resumed:  # after a crash, the folder may already hold the new results
            _copy_sound(folder, previous, [RECORD, *COMPARED_FILES])
        # Stored evaluations know their model and table, but not what else the job depends on.
        known = last.stamp.get(DEPENDS) if last else None
        if "depends" in item.job.settings and known != item.stamp[DEPENDS]:
            discard_evaluations(folder)
        memory = Memory(
            stamp=item.stamp,
            key=planned.record.key,
            evaluations=planned.evaluations,
            vocabulary=item.vocabulary,
        )
        remember(self._out, name, memory)
        destination = Destination(folder, force=True, reuse=not self._agenda.force)
        with self._display.progress() as progress:
            report = item.job.settings["report"] and "report" in COMMANDS[item.job.command].options
            planned.carry_out(destination, self._workers, report=report, progress=progress)
        changes, tables = what_moved(previous, folder), table_checksums(folder, read_record(folder))
        finished = {"is_finished": True, "tables": tables, "changes": changes}
        remember(self._out, name, memory.model_copy(update=finished))
        shutil.rmtree(previous, ignore_errors=True)
        return changes

    def _facts(self, item: Item, changes: Changes | None) -> dict[str, Any]:
        """What the job's folder says, whether it was written just now or long ago."""
        folder = self._out / item.job.name
        record = read_record(folder)
        reads_outside = any(design.reads_outside for design in record.counts.values())
        is_unwatched = reads_outside and not item.planned and "depends" not in item.job.settings
        facts = {
            "status": "ran" if item.planned else "skipped",
            "evaluations": sum(design.rows for design in record.counts.values()) or item.evaluations,
            "created": record.created,
            "warnings": (*record.warnings, *[_UNWATCHED] * is_unwatched),
            "notices": record.notices,
            "assertions": tuple(check(item.job.expectations, folder, record.files)),
            "changes": changes,
            "files": record.files,
        }
        withheld = COMMANDS[record.command].withheld.format(", ".join(record.withheld))
        return facts | ({"status": "failed", "error": withheld} if record.withheld else {})

    def _tell(self, job: Outcome) -> None:
        say, complain = self._display.say, self._display.complain
        for label, texts in (("note", job.notices), ("warning", job.warnings)):
            for text in (text for text in texts if job.status != "skipped" or text == _UNWATCHED):
                self._log(f"{job.name}: {label}: {text}", complain)
        if job.status == "failed":
            self._log(f"{job.name}: FAILED: {job.error}", complain)
        elif job.status == "skipped":
            self._log(f"{job.name}: skipped (up to date).", say)
        else:
            moved = f"; moved beyond sampling error: {job.changes.moved}" if job.changes else ""
            self._log(f"{job.name}: done in {job.seconds:.1f} s{moved}.", say)
        for each in job.assertions:
            if not each.holds:
                problem = f"{each.place} expects that {each.expected}; found {each.found}"
                self._log(f"{job.name}: FAILED: {problem}", complain)

    def _summarise(self, *, finished: str | None) -> Summary:
        workflow = self._agenda.workflow
        summary = Summary(
            workflow=workflow.path.name,
            title=workflow.title,
            started=self._started,
            finished=finished,
            jobs=tuple(self._outcomes),
        )
        write_summary(summary, self._out)
        return summary

    def _log(self, text: str, show: Callable[[str], None] | None = None) -> None:
        if show:
            show(text)
        with (self._out / LOG).open("a", encoding="utf-8", errors="replace", newline="\n") as log:
            log.writelines(f"{now()} {line}\n" for line in without_folders(text).splitlines())


def _copy_sound(source: Path, target: Path, names: list[str]) -> None:
    """A damaged table is left behind, as its differences would pass for moves."""
    with suppress(InputError):
        names = sorted(set(names) - set(altered(source, read_record(source), names)))
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    for name in names:
        if (source / name).is_file():
            shutil.copyfile(source / name, target / name)
