"""A function with its local modules, and their passage to a process that has none of the files."""

import functools
import importlib
import io
import marshal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from uqpipe._functions.fingerprint import Fingerprint
from uqpipe._functions.modules import LocalModules, ModuleSource, is_local

_CACHED_FUNCTION = type(functools.cache(len))


@dataclass(frozen=True)
class LoadedFunction:
    """Call `function` within `modules.importable()`. One from a file has an `entry`: module and name."""

    function: Callable[..., Any]
    modules: LocalModules
    entry: tuple[str, str] | None = None


@dataclass(frozen=True)
class Parcel:
    """A program as plain data. `obstacle` says why it is not `pickled`."""

    pickled: bytes | None
    obstacle: str
    folders: tuple[str, ...]
    sources: tuple[tuple[str, ModuleSource], ...]
    entry: tuple[str, str] | None

    @classmethod
    def of(cls, program: LoadedFunction) -> "Parcel":
        modules, pickled, obstacle = program.modules, None, ""
        with modules.importable():
            used = Fingerprint(program.function).modules
        used.pop("__main__", None)
        try:
            pickled = _pickle_by_value(program.function, used)
        except Exception as error:
            obstacle = str(error)
        return cls(pickled, obstacle, modules.folders, tuple(modules.sources.items()), program.entry)

    def openers(self) -> Iterator[Callable[[], LoadedFunction]]:
        """The ways to get the program back, the best first.

        The pickle keeps the data that the file read, and does not repeat its side effects. Running the
        text again brings what a pickle cannot: open libraries, and settings made in other modules.
        """
        if self.pickled:
            yield functools.partial(self._unpickled, self.pickled)
        if self.entry:
            yield functools.partial(self._run_again, *self.entry)

    def _unpickled(self, pickled: bytes) -> LoadedFunction:
        modules = LocalModules(self.folders, dict(self.sources))
        function, modules.loaded = cloudpickle.loads(pickled)
        return LoadedFunction(function, modules)

    def _run_again(self, module: str, name: str) -> LoadedFunction:
        modules = LocalModules(self.folders, dict(self.sources))
        with modules.importable():
            return LoadedFunction(attrgetter(name)(importlib.import_module(module)), modules)


def _pickle_by_value(function: object, used: dict[str, ModuleType]) -> bytes:
    stream = io.BytesIO()
    with ExitStack() as cleanup:
        pickler = _Pickler(stream, cleanup)
        for module in used.values():
            pickler.globals_ref[id(vars(module))] = _Namespace(module)
        pickler.dump((function, used))
    return stream.getvalue()


@dataclass(frozen=True)
class _Namespace:
    """Unpickles as a module's own dictionary, so that `module.rate = x` reaches the module's functions."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class _Pickler(cloudpickle.Pickler):
    """Pickles local code itself and not its name, which a worker would find missing or out of date."""

    def __init__(self, stream: io.BytesIO, cleanup: ExitStack) -> None:
        super().__init__(stream)
        self._cleanup = cleanup

    def reducer_override(self, value: Any) -> Any:
        if is_local(value):
            bound = ("__builtins__", "__loader__", "__spec__")
            return ModuleType, (value.__name__,), {k: v for k, v in vars(value).items() if k not in bound}
        if isinstance(value, CodeType):
            # cloudpickle would drop the file's name, which the reason for a failure gives.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED_FUNCTION):
            return _cached, (value.__wrapped__, dict(value.cache_parameters()))
        if isinstance(value, FunctionType | type):
            home = sys.modules.get(value.__module__)
            if is_local(home) and value.__module__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                self._cleanup.callback(cloudpickle.unregister_pickle_by_value, home)
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**settings)(function)
