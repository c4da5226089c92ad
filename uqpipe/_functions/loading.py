"""From `file.py:function`, or a callable, to a model."""

import functools
import importlib
import sys
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._functions.model import FunctionModel
from uqpipe._functions.modules import LocalModules, ModuleSource, is_local
from uqpipe._functions.program import LoadedFunction
from uqpipe._functions.rowwise import FAILURES, failure
from uqpipe._text import read_text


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
