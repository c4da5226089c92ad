"""The files that a job reads, and a stamp that changes with any of them. No model is analysed for it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uqpipe import _limits
from uqpipe._batch.workflow import Job, beside
from uqpipe._catalogue import built_in_files, built_in_tables
from uqpipe._errors import InputError, did_you_mean
from uqpipe._files import checksum
from uqpipe._results.record import digest
from uqpipe._text import read_text
from uqpipe._toml import Source
from uqpipe._version import __version__

DEPENDS = "a file in depends"


@dataclass(frozen=True)
class Inputs:
    """`stamp` has a hash for each thing that can change, by the words for it."""

    models: tuple[Any, ...]
    ranges: Path | None
    stamp: dict[str, str]


@dataclass(frozen=True)
class _Model:
    """`spec` is what `prepare` takes. `table` is the hash of the model's own table."""

    spec: Any
    content: str
    table: str | None = None
    has_claims: bool = False


class Finder:
    """Finds jobs' inputs. A function's file is run once, however many jobs name it."""

    def __init__(self, workflow: Path) -> None:
        self._workflow = workflow
        self._functions: dict[str, _Model] = {}

    def inputs(self, job: Job) -> Inputs:
        settings = job.settings
        named = [settings["model"]] if "model" in settings else settings.get("models", [])
        models = [self._model(name) for name in named]
        read = models or [model for model in map(self._model, built_in_files()) if model.has_claims]
        ranges = beside(self._workflow, settings["ranges"]) if "ranges" in settings else None
        # Claims are judged on the model's own table, whatever table the job has.
        tables = [model.table for model in read if model.has_claims or not ranges]
        depends = [beside(self._workflow, name) for name in settings.get("depends", ())]
        stamp = {
            "the version of uqpipe": __version__,
            "a setting": digest(settings),
            "the model": digest([model.content for model in read]),
            "the table": digest(tables, ranges and _required(ranges)),
            DEPENDS: digest(list(map(_required, depends))),
        }
        return Inputs(tuple(model.spec for model in models), ranges, stamp)

    def _model(self, name: str) -> _Model:
        built_in, path = built_in_files(), beside(self._workflow, name)
        if name in built_in:
            return _model_file(name, built_in[name], built_in_tables())
        if re.search(r"\.py(?::[^/\\]*)?$", name, re.IGNORECASE):
            if name not in self._functions:
                self._functions[name] = _function(str(path))
            return self._functions[name]
        if not path.suffix and not path.exists():
            raise InputError(
                f'"{name}" is not a built-in model, a .toml file or file.py:function.'
                + (did_you_mean(name, built_in) or f" The built-in models are {', '.join(built_in)}.")
            )
        return _model_file(path, path, path.parent)


def _model_file(spec: str | Path, path: Path, tables: Path) -> _Model:
    text = read_text(path, limit=_limits.MODEL_FILE_BYTES).text
    content = Source(text, str(path)).parse()
    own = content.get("ranges")
    table = checksum(tables / own) if isinstance(own, str) else None
    return _Model(spec, digest(text), table, bool(content.get("published")))


def _function(spec: str) -> _Model:
    # Only running the file shows which modules and data the function reaches.
    from uqpipe._commands.finding import find_model

    found = find_model(spec)
    return _Model(found, found.content.fingerprint)  # type: ignore[union-attr]


def _required(path: Path) -> str:
    if found := checksum(path):
        return found
    problem = "is not a file that can be read" if path.exists() else "does not exist"
    raise InputError(f"{path} {problem}. Paths are relative to the workflow file.")
