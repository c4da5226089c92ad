"""A hash of a callable and of all that it can reach: code, closures, globals and local modules.

A pickle will not do, as it holds file names, line numbers, random class ids and the order of sets.
"""

import copyreg
import dis
import hashlib
import importlib
import importlib.metadata
import importlib.util
import io
import logging
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from uqpipe._files import checksum
from uqpipe._functions.modules import is_installed, is_local

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_NO_BEARING = (io.TextIOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))
# Every SciPy distribution points at NumPy's global generator, which each process seeds anew.
_GLOBAL_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
_BOOKKEEPING = frozenset(
    {"__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__warningregistry__"}
    | {"__dict__", "__doc__", "__firstlineno__", "__slotnames__", "__weakref__", "_abc_impl"}
)
_BY_COMPUTED_NAME = frozenset({"__import__", "eval", "exec", "globals", "import_module", "run_path"})


class Fingerprint:
    """What a callable reaches. Local modules that it imports only when called are imported now.

    `modules` are the local modules that it uses as objects. `complete` is false if it reaches something
    that cannot be looked into, or finds things by computed names.
    """

    def __init__(self, function: object) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.complete = True
        # The objects are kept so that their ids are not used again.
        self._seen: dict[int, tuple[int, object]] = {}
        self.digest = self._digest(function).hex()

    def _digest(self, value: object) -> bytes:
        if type(value) in _ATOMS:
            content = value if type(value) is bytes else ascii(value).encode()
            return hashlib.sha256(type(value).__name__.encode() + b":" + content).digest()
        if id(value) in self._seen:
            return b"again %d;" % self._seen[id(value)][0]
        if type(value) is not tuple:
            self._seen[id(value)] = (len(self._seen), value)
        try:
            parts = [self._digest(part) for part in self._parts(value)]
        except Exception:  # Reducing an object runs its author's code, which can raise anything.
            self.complete, parts = False, []
        if type(value) in (set, frozenset):
            parts.sort()
        return hashlib.sha256(type(value).__qualname__.encode() + b":" + b"".join(parts)).digest()

    def _parts(self, value: Any) -> Any:
        if type(value) in (tuple, list, set, frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return value.items()
        if isinstance(value, _NO_BEARING) or any(value is generator for generator in _GLOBAL_GENERATORS):
            return ()
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars, value.co_argcount)
            return value.co_code, value.co_consts, value.co_exceptiontable, names
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, ModuleType):
            if not is_local(value):
                return value.__name__, _release(value)
            self.modules[value.__name__] = value
            return _members(value)
        if isinstance(value, type):
            return _library_name(value) or (value.__bases__, _members(value))
        return _object_parts(value)

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        if name := _library_name(function):
            yield name
            return
        yield function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The cell of a variable that has no value yet.
                yield cell.cell_contents
        if is_installed(function.__code__.co_filename):
            return
        for code in _nested(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for at, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                    yield step.argval, function.__globals__[step.argval]
                elif step.opname == "IMPORT_NAME":
                    name, members = "." * steps[at - 2].argval + step.argval, steps[at - 1].argval or ()
                    yield _local_imports(name, members, function.__globals__.get("__package__"))
            self.complete &= _BY_COMPUTED_NAME.isdisjoint(code.co_names)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _members(owner: object) -> list[tuple[str, object]]:
    return [(name, member) for name, member in vars(owner).items() if name not in _BOOKKEEPING]


def _object_parts(value: Any) -> Any:
    if isinstance(value, property):
        return value.fget, value.fset
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return value.py_func, getattr(value, "targetoptions", None)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        # It is pickled by name alone, as are ufuncs and functions under `lru_cache`.
        home = sys.modules.get(getattr(value, "__module__", None) or "")
        return reduced, _library_name(value) or getattr(value, "__wrapped__", None) or _release(home)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _library_name(value: Any) -> tuple[object, ...] | None:
    """What identifies a function or class that an installed library defines; None for any other."""
    name = getattr(value, "__module__", None) or ""
    module = sys.modules.get(name)
    if module is None or name == "__main__" or is_local(module):
        return None
    qualified = getattr(value, "__qualname__", "")
    # A closure that a library builds around the user's values cannot be found there by name.
    known = isinstance(value, type) or getattr(module, qualified, None) is value
    return (name, qualified, _release(module)) if known else None


def _release(module: ModuleType | None) -> tuple[object, ...]:
    """The version of a module's library, and the content of its file. Installing it again changes neither."""
    if module is None:
        return ()
    top, file = module.__name__.partition(".")[0], str(vars(module).get("__file__") or "")
    if top in sys.stdlib_module_names and (not file or is_installed(file)):
        return tuple(sys.version_info[:2])
    version = getattr(sys.modules.get(top), "__dict__", {}).get("__version__") or _installed_versions(top)
    # Two builds of one version of compiled code may differ. The user's own is built again under one version.
    is_released = version and is_installed(file) and not file.endswith(".py")
    return str(version), None if is_released else checksum(Path(file))


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(importlib.metadata.packages_distributions())


def _installed_versions(package: str) -> list[str]:
    return sorted({importlib.metadata.version(name) for name in _distributions().get(package, ())})


def _local_imports(name: str, members: tuple[str, ...], package: str | None) -> list[ModuleType]:
    """The local modules that an import statement inside a function would give."""
    # If the import fails, so will the evaluations that reach it, each with the reason.
    with suppress(Exception, SystemExit):
        name = importlib.util.resolve_name(name, package)
        top = name.partition(".")[0]
        if top not in sys.modules:
            spec = importlib.util.find_spec(top)
            if spec is None or not spec.has_location or is_installed(str(spec.origin)):
                return []
        if is_local(importlib.import_module(top)):
            __import__(name, fromlist=members)
            parts = name.split(".")
            names = [".".join(parts[: end + 1]) for end in range(len(parts))]
            names += [f"{name}.{member}" for member in members]
            return [sys.modules[each] for each in names if each in sys.modules]
    return []
