"""The files that a job reads, and a stamp that changes with any of them. No model is analysed for it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uqpipe._batch.workflow import Job, beside
from uqpipe._catalogue import find_model, papers
from uqpipe._commands.record import COMMANDS, Kind
from uqpipe._errors import InputError
from uqpipe._files import checksum, digest
from uqpipe._model import Model
from uqpipe._version import __version__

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
