"""Which jobs are due, and why: the stamps of their inputs, against those that the last batch remembered.

No model is analysed for a stamp. Each job that is due is checked in full before any runs.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqpipe._batch.assertions import Vocabulary, misspelling
from uqpipe._batch.summary import INDEX, SUMMARY, Changes
from uqpipe._batch.workflow import Job, Workflow, beside, refuse
from uqpipe._catalogue import find_model, papers
from uqpipe._commands.record import COMMANDS, Kind
from uqpipe._errors import InputError
from uqpipe._files import checksum, digest, write_atomically
from uqpipe._model import Frozen, Model
from uqpipe._results.folder import finished_key, holder, holds_another
from uqpipe._results.ledger import OWN, altered
from uqpipe._results.record import Record, read_record
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._commands.plan import Plan

DEPENDS = "a file in depends"


@dataclass(frozen=True)
class Inputs:
    """`arguments` are those of the command, with its files found.

    `stamp` has a hash for each thing that can change, by the words for it.
    """

    arguments: dict[str, Any]
    stamp: dict[str, str]


class Finder:
    """Finds jobs' inputs. A function's file is run once, however many jobs name it."""

    def __init__(self, workflow: Path) -> None:
        self._workflow = workflow
        self._models: dict[str, Model] = {}

    def inputs(self, job: Job) -> Inputs:
        settings, options = job.settings, COMMANDS[job.command].options
        arguments = {key: value for key, value in settings.items() if key in options}
        named = [settings["model"]] if "model" in settings else settings.get("models", [])
        models = [self._model(name) for name in named]
        arguments |= {"models": models} if "models" in options else {"model": next(iter(models), None)}
        files: dict[str, list[str]] = {}
        for key in arguments.keys() & options.keys():
            if options[key].kind is Kind.ROLES:
                arguments[key] = ",".join(settings[key])
            elif options[key].kind in (Kind.TABLE, Kind.DATA, Kind.PATH):
                path = arguments[key] = beside(self._workflow, settings[key])
                files[key] = [_required(path / name) for name in options[key].reads or [""]]
        read = models or (papers() if "models" in options else [])
        ranges = files.pop("ranges")[0] if "ranges" in files else None
        # Claims are judged on the model's own table, whatever table the job has.
        tables = [model.table and checksum(model.table) for model in read if model.has_claims or not ranges]
        depends = [beside(self._workflow, name) for name in settings.get("depends", ())]
        stamp = {
            "the version of uqpipe": __version__,
            "a setting": digest(settings),
            "the model": digest([model.fingerprint for model in read]),
            "the table": digest(tables, ranges),
            DEPENDS: digest(list(map(_required, depends))),
        }
        return Inputs(arguments, stamp | ({"the data": digest(files)} if files else {}))

    def _model(self, name: str) -> Model:
        if name not in self._models:
            self._models[name] = find_model(name, lambda written: str(beside(self._workflow, written)))
        return self._models[name]


def _required(path: Path) -> str:
    if found := checksum(path):
        return found
    problem = "is not a file that can be read" if path.exists() else "does not exist"
    raise InputError(f"{path} {problem}. Paths are relative to the workflow file.")


class Memory(Frozen):
    """`stamp` is that of the inputs of the run `key`, and `tables` has the checksums of its tables."""

    stamp: dict[str, str]
    key: str
    evaluations: int
    vocabulary: Vocabulary | None = None
    is_finished: bool = False
    tables: dict[str, str | None] = {}
    changes: Changes | None = None


def jobs_folder(out: Path) -> Path:
    return out / OWN / "jobs"


def recall(out: Path, job: str) -> Memory | None:
    try:
        return Memory.model_validate_json((jobs_folder(out) / f"{job}.json").read_bytes())
    except (OSError, ValueError):
        return None


def remember(out: Path, job: str, memory: Memory) -> None:
    write_atomically(jobs_folder(out) / f"{job}.json", memory.model_dump_json())


def table_checksums(folder: Path, record: Record) -> dict[str, str | None]:
    """A report may be rebuilt, but the numbers that assertions read must be those that the job wrote."""
    return {name: checksum(folder / name) for name in record.files if name.endswith((".csv", ".parquet"))}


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
