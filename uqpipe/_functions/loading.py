"""From `file.py:function`, or a callable, to a model."""

import functools
import hashlib
import importlib
import inspect
import re
import sys
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._functions.evaluator import FunctionEvaluator
from uqpipe._functions.fingerprint import Survey
from uqpipe._functions.modules import LocalModules, Source, is_local
from uqpipe._functions.probing import probed
from uqpipe._functions.program import Program
from uqpipe._functions.returned import FAILURES, failure
from uqpipe._text import read_bytes, read_text

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d", re.IGNORECASE)


@dataclass(frozen=True)
class FunctionModel:
    """A Python function that takes parameters by name.

    `name` is fit for a folder. `source` is the text of its file, if it was named as file.py:function.
    `required` arguments have no default, `optional` ones do, and `takes_any` stands for **kwargs.
    `fingerprint` changes whenever its code does, or any code or value that it refers to.
    """

    name: str
    title: str
    origin: str
    source: str | None = field(repr=False)
    required: tuple[str, ...]
    optional: tuple[str, ...]
    takes_any: bool
    fingerprint: str
    _program: Program = field(repr=False, compare=False)

    def evaluator(
        self,
        probe: Mapping[str, np.ndarray],
        *,
        outputs: Sequence[str] | None = None,
        whole: Collection[str] = (),
        arrays: bool = True,
    ) -> FunctionEvaluator:
        """The function made ready to give `outputs`, or all that it returns.

        `probe` has some rows of every parameter to pass, the baseline first. The function is called up to
        twice on the first few, and with `arrays` a few times on whole arrays. Parameters in `whole` are
        passed as ints.
        """
        return probed(self._program, self.origin, probe, outputs, whole, arrays=arrays)


def load_function(spec: str | Callable[..., Any]) -> FunctionModel:
    """The model for "file.py:function", whose file is run as an import would run it, or for a callable."""
    if callable(spec):
        name = _name_of(spec)
        return _model(Program(spec, LocalModules()), name, f"the function {name}", None)
    # The colon of a drive letter is followed by a slash or a file name, never by a bare function name.
    file, _, name = str(spec).rpartition(":")
    if not file.lower().endswith(".py"):
        file, name = str(spec), ""
    if not file.lower().endswith(".py"):
        raise InputError(f'"{spec}" does not name a Python function. Write it like model.py:peak.')
    path, name = Path(file).expanduser(), name.strip().removesuffix("()")
    text = read_text(path, limit=_limits.MODEL_FILE_BYTES).text
    module, modules = _run_file(path.resolve(), text, file)
    program = Program(_function_in(module, name, file), modules, (module.__name__, name))
    return _model(program, f"{path.stem}-{name}" if name != path.stem else name, f"{file}:{name}", text)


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
        list(dict.fromkeys(map(str, (root, path.parent)))), {name: Source(str(path), text)}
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


def _model(program: Program, name: str, origin: str, source: str | None) -> FunctionModel:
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
    return FunctionModel(
        name=folder if folder and not _WINDOWS_DEVICES.fullmatch(folder) else "function",
        title=summary.strip().removesuffix(".") or name,
        origin=origin,
        source=source,
        required=tuple(a.name for a in named if a.default is a.empty),
        optional=tuple(a.name for a in named if a.default is not a.empty),
        takes_any=any(a.kind is a.VAR_KEYWORD for a in arguments),
        fingerprint=_fingerprint(program),
        _program=program,
    )


def _fingerprint(program: Program) -> str:
    with program.modules.importable():
        survey = Survey(program.function)
    parts: list[object] = [survey.digest]
    if program.entry:
        parts += [program.entry[1], sorted(source.text for source in program.modules.sources.values())]
    if not survey.complete:
        # What it uses cannot be told, so every file beside it counts. With no file, nothing is vouched for.
        files = sorted(file for folder in program.modules.folders for file in Path(folder).glob("*.py"))
        parts += [read_bytes(file, limit=_limits.DATA_FILE_BYTES) for file in files] or [uuid.uuid4()]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
