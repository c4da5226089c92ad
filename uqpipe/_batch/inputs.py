"""The files that a job reads, and a stamp that changes with any of them. No model is analysed for it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uqpipe._batch.workflow import Job, beside
from uqpipe._catalogue import find_model, papers
from uqpipe._errors import InputError
from uqpipe._files import checksum, digest
from uqpipe._model import Model
from uqpipe._version import __version__

DEPENDS = "a file in depends"


@dataclass(frozen=True)
class Inputs:
    """`stamp` has a hash for each thing that can change, by the words for it."""

    models: tuple[Any, ...]
    ranges: Path | None
    stamp: dict[str, str]


class Finder:
    """Finds jobs' inputs. A function's file is run once, however many jobs name it."""

    def __init__(self, workflow: Path) -> None:
        self._workflow = workflow
        self._models: dict[str, Model] = {}

    def inputs(self, job: Job) -> Inputs:
        settings = job.settings
        named = [settings["model"]] if "model" in settings else settings.get("models", [])
        models = [self._model(name) for name in named]
        read = models or papers()
        ranges = beside(self._workflow, settings["ranges"]) if "ranges" in settings else None
        # Claims are judged on the model's own table, whatever table the job has.
        tables = [model.table and checksum(model.table) for model in read if model.has_claims or not ranges]
        depends = [beside(self._workflow, name) for name in settings.get("depends", ())]
        stamp = {
            "the version of uqpipe": __version__,
            "a setting": digest(settings),
            "the model": digest([model.fingerprint for model in read]),
            "the table": digest(tables, ranges and _required(ranges)),
            DEPENDS: digest(list(map(_required, depends))),
        }
        return Inputs(tuple(models), ranges, stamp)

    def _model(self, name: str) -> Model:
        if name not in self._models:
            self._models[name] = find_model(name, lambda written: str(beside(self._workflow, written)))
        return self._models[name]


def _required(path: Path) -> str:
    if found := checksum(path):
        return found
    problem = "is not a file that can be read" if path.exists() else "does not exist"
    raise InputError(f"{path} {problem}. Paths are relative to the workflow file.")
