"""A Python function as a model, from `file.py:function` or a callable."""

import functools
import hashlib
import importlib
import inspect
import re
import sys
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import Team
from uqpipe._evaluation.fan_out import FEW_ROWS
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._expressions.numeric import take
from uqpipe._files import DEVICE
from uqpipe._functions.evaluator import FunctionEvaluator, check_stored
from uqpipe._functions.fingerprint import Fingerprint
from uqpipe._functions.modules import LocalModules, ModuleSource, is_local
from uqpipe._functions.probing import probed
from uqpipe._functions.program import LoadedFunction
from uqpipe._functions.rowwise import FAILURES, failure
from uqpipe._inputs.ranges import Ranges
from uqpipe._model import Model, ModelRecord, Reuse
from uqpipe._text import read_bytes, read_text

_PROBE_ROWS = 128

_Columns = Mapping[str, np.ndarray]


class FunctionModel(Model):
    """It takes parameters by name. `text` is that of its file, if it was named as file.py:function."""

    def __init__(self, program: LoadedFunction, name: str, origin: str, text: str | None) -> None:
        function = program.function
        try:
            arguments = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(
                f"{origin} does not tell its arguments' names. Wrap it: lambda beta, gamma: f(beta, gamma)."
            ) from None
        if unnamed := [a.name for a in arguments if a.kind is a.POSITIONAL_ONLY and a.default is a.empty]:
            raise InputError(
                f"{origin} takes {', '.join(unnamed)} by position only, and parameters are passed by name. "
                "Wrap it: lambda beta, gamma: f(beta, gamma)."
            )
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        folder = re.sub(r"[^\w-]+", "-", name).strip("-")[:60]
        summary = (function.__doc__ or "").strip().partition("\n")[0] if inspect.isroutine(function) else ""
        self.record = ModelRecord(
            name=folder if folder and not DEVICE.fullmatch(folder) else "function",
            title=summary.strip().removesuffix(".") or name,
            kind="function",
        )
        self.origin, self.takes_any = origin, any(a.kind is a.VAR_KEYWORD for a in arguments)
        self._required = tuple(a.name for a in named if a.default is a.empty)
        self._optional = tuple(a.name for a in named if a.default is not a.empty)
        self.program, self._text, self._fingerprint = program, text, _fingerprint(program)

    @property
    def files(self) -> Mapping[str, bytes]:
        return {} if self._text is None else {"model.py": self._text.encode()}

    @property
    def fingerprint(self) -> str:
        return self._fingerprint

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._required + self._optional

    @property
    def optional(self) -> Collection[str]:
        return self._optional

    def check_table(self, ranges: Ranges, spare: Sequence[str]) -> list[str]:
        if problems := [
            f'{self.origin} takes "{name}", which is not a row of {ranges.origin}.'
            + (did_you_mean(name, spare) or " Add it.")
            for name in self._required
            if name not in ranges.names
        ]:
            raise InputError("\n".join(problems))
        return []

    def whole(self, ranges: Ranges) -> tuple[str, ...]:
        return tuple(row.name for row in ranges.parameters if row.integer)

    def evaluator(
        self, ranges: Ranges, probe: _Columns, outputs: Sequence[str] | None, *, arrays: bool
    ) -> tuple[Team, list[str]]:
        return _alone(probed(self.program, self.origin, probe, outputs, self.whole(ranges), arrays))

    def row_evaluator(
        self, ranges: Ranges, columns: _Columns, rows: int, outputs: Sequence[str] | None, rtol: float | None
    ) -> tuple[Team, list[str]]:
        whole = [name for name, column in columns.items() if column.dtype.kind == "i"]
        probe = take(columns, slice(_PROBE_ROWS))
        return _alone(probed(self.program, self.origin, probe, outputs, whole, rows > FEW_ROWS))

    def form(self, team: Team) -> object:
        # Its code does not settle the form of its results, nor how it is called.
        function = _function_of(team)
        return [[output.times for output in team.outputs], not function.witness, not function.arraywise]

    def check_stored(
        self, stores: Collection[Store], team: Team, fixed: Mapping[str, float], workers: Workers
    ) -> Reuse:
        return check_stored(stores, team, _function_of(team), fixed, workers)


def _alone(evaluator: FunctionEvaluator) -> tuple[Team, list[str]]:
    return Team((evaluator,), tuple(output.name for output in evaluator.outputs)), list(evaluator.warnings)


def _function_of(team: Team) -> FunctionEvaluator:
    return next(part for part in team.parts if isinstance(part, FunctionEvaluator))


def _fingerprint(program: LoadedFunction) -> str:
    with program.modules.importable():
        survey = Fingerprint(program.function)
    parts: list[object] = [survey.digest]
    if program.entry:
        parts += [program.entry[1], sorted(source.text for source in program.modules.sources.values())]
    if not survey.complete:
        # What it uses cannot be told, so every file beside it counts. With no file, nothing is vouched for.
        files = sorted(file for folder in program.modules.folders for file in Path(folder).glob("*.py"))
        parts += [read_bytes(file, limit=_limits.DATA_FILE_BYTES) for file in files] or [uuid.uuid4()]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def load_function(spec: str | Callable[..., Any]) -> FunctionModel:
    """The model for "file.py:function", whose file is run as an import would run it, or for a callable."""
    if callable(spec):
        name = _name_of(spec)
        return FunctionModel(LoadedFunction(spec, LocalModules()), name, f"the function {name}", None)
    # The colon of a drive letter is followed by a slash or a file name, never by a bare function name.
    file, _, name = str(spec).rpartition(":")
    if not file.lower().endswith(".py"):
        file, name = str(spec), ""
    if not file.lower().endswith(".py"):
        raise InputError(f'"{spec}" does not name a Python function. Write it like model.py:peak.')
    path, name = Path(file).expanduser(), name.strip().removesuffix("()")
    text = read_text(path, limit=_limits.MODEL_FILE_BYTES).text
    module, modules = _run_file(path.resolve(), text, file)
    program = LoadedFunction(_function_in(module, name, file), modules, (module.__name__, name))
    return FunctionModel(
        program, f"{path.stem}-{name}" if name != path.stem else name, f"{file}:{name}", text
    )


def _run_file(path: Path, text: str, origin: str) -> tuple[ModuleType, LocalModules]:
    # A file in a package goes by its full name, so that its relative imports work.
    parts, root = [path.stem.replace(".", "_")], path.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        parts, root = [root.name, *parts], root.parent
    top = parts[0]
    if top in sys.stdlib_module_names or (top in sys.modules and not is_local(sys.modules[top])):
        parts = [f"{parts[-1]}_model"]
    name = ".".join(parts).replace("__main__", "main_model")
    modules = LocalModules(
        list(dict.fromkeys(map(str, (root, path.parent)))), {name: ModuleSource(str(path), text)}
    )
    importlib.invalidate_caches()
    try:
        with modules.importable():
            return importlib.import_module(name), modules
    except FAILURES as error:
        cure = "Mend the file, or move what should run only in a script under if __name__ == '__main__'."
        if isinstance(error, ModuleNotFoundError):
            cure = "Install that package beside uqpipe, or put the module in the same folder as the file."
        raise InputError(f"{origin} could not be imported: {failure(error)}. {cure}") from error


def _function_in(module: ModuleType, name: str, origin: str) -> Callable[..., Any]:
    try:
        found = attrgetter(name)(module)
    except AttributeError:
        own = [
            each
            for each, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        problem = f'has no function "{name}"' if name else f"needs a function's name, as in {origin}:NAME"
        raise InputError(
            f"{origin} {problem}. It defines {', '.join(own) or 'no function'}.{did_you_mean(name, own)}"
        ) from None
    if not callable(found):
        raise InputError(f"{origin}:{name} is a {type(found).__name__}. Name a function.")
    return found


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return _name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
