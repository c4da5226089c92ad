"""Which jobs of a workflow are due, and why. Each of those is checked in full before any runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqpipe._batch.assertions import Vocabulary, misspelling
from uqpipe._batch.inputs import Finder, Inputs
from uqpipe._batch.memory import Memory, jobs_folder, recall, table_checksums
from uqpipe._batch.summary import INDEX, SUMMARY
from uqpipe._batch.workflow import Job, Workflow, refuse
from uqpipe._commands.record import COMMANDS
from uqpipe._errors import InputError
from uqpipe._results.folder import finished_key, holder, holds_another
from uqpipe._results.integrity import altered
from uqpipe._results.record import read_record

if TYPE_CHECKING:
    from uqpipe._commands.plan import Plan

LOG = "batch.log"


@dataclass(frozen=True)
class Item:
    """A job that is up to date has no `reason` to run, and is not `planned`."""

    job: Job
    stamp: dict[str, str]
    memory: Memory | None
    evaluations: int
    vocabulary: Vocabulary | None
    reason: str = ""
    planned: "Plan[Any] | None" = None


@dataclass(frozen=True)
class Agenda:
    workflow: Workflow
    out: Path
    force: bool
    items: tuple[Item, ...]


def draw_up(workflow: Workflow, out: Path | None, *, force: bool) -> Agenda:
    """Nothing is written. One InputError lists the problems of all the jobs."""
    out, finder = out or workflow.out, Finder(workflow.path)
    items, problems = [], dict[str, str]()
    for job in workflow.jobs:
        try:
            items.append(_item(job, finder.inputs(job), out, force))
        except InputError as error:
            # The jobs of a matrix often share a problem.
            problems.setdefault(str(error), f"{workflow.source.label(('jobs', job.entry))}: {error}")
    for item in items:
        for each in item.job.expectations:
            if problem := item.vocabulary and misspelling(each, item.vocabulary):
                problems.setdefault(each.label, f"{each.label}: the job {item.job.name} {problem}")
    refuse([*problems.values(), *_in_the_way(out)])
    return Agenda(workflow, out, force, tuple(items))


def _item(job: Job, inputs: Inputs, out: Path, force: bool) -> Item:
    folder, memory, command = out / job.name, recall(out, job.name), COMMANDS[job.command]
    reason = "forced" if force else _reason(inputs, memory, folder)
    if memory and not reason:
        return Item(job, inputs.stamp, memory, memory.evaluations, memory.vocabulary)
    planned = command.planned(inputs.arguments)
    vocabulary = Vocabulary(
        columns={
            name: [*layout.columns, *planned.columns.get(name, ())] for name, layout in command.tables.items()
        },
        values=planned.values,
    )
    is_ours = memory and (not memory.is_finished or finished_key(folder) in (None, memory.key))
    if not (force or is_ours) and holds_another(folder, planned.record.key):
        raise InputError(
            f"{folder} holds {holder(folder)}, which no batch here wrote. "
            "Choose another --out, or add --force."
        )
    return Item(job, inputs.stamp, memory, planned.evaluations, vocabulary, reason, planned)


def _reason(inputs: Inputs, memory: Memory | None, folder: Path) -> str:
    if memory is None:
        return "new"
    if changed := [what for what, value in inputs.stamp.items() if memory.stamp.get(what) != value]:
        return f"{' and '.join(changed)} changed"
    if not memory.is_finished:
        return "its last run did not finish"
    record = read_record(folder) if finished_key(folder) == memory.key else None
    if (
        not record
        or table_checksums(folder, record) != memory.tables
        or altered(folder, record, record.files)
    ):
        return "its results are missing or altered"
    # A model file would fail in the same rows again. What a function lacked may be there now.
    if (
        record.model
        and record.model.kind == "function"
        and any(each.failed for each in record.counts.values())
    ):
        return "some evaluations failed"
    return ""


def _in_the_way(out: Path) -> list[str]:
    taken = [name for name in (INDEX, SUMMARY, LOG) if (out / name).exists()]
    if not taken or jobs_folder(out).is_dir():
        return []
    return [
        f"{out} has {', '.join(taken)}, which no batch here wrote and none will replace. "
        "Move that away, or choose another --out."
    ]
