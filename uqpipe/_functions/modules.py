"""The user's own modules, as against installed libraries, and a private place to import them."""

import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from uqpipe import _limits
from uqpipe._text import read_text

# sys.modules is shared by all threads, and a user's function need not be thread-safe.
_LOCK = threading.RLock()


@cache
def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to a library or to uqpipe, and so is not edited between runs."""
    path = Path(file).resolve()
    homes = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])
    in_library = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_library or file.startswith("<frozen") or any(path.is_relative_to(home) for home in homes)


def is_local(module: object) -> bool:
    """Whether this is a module of the user's own Python source, or a plain folder of such modules."""
    if not isinstance(module, ModuleType):
        return False
    namespace = vars(module)
    if file := namespace.get("__file__"):
        return str(file).endswith(".py") and not is_installed(str(file))
    return any(not is_installed(folder) for folder in namespace.get("__path__") or ())


@dataclass(frozen=True)
class ModuleSource:
    file: str
    text: str


class LocalModules:
    """An importer whose modules are in `sys.modules` only within `importable()`.

    So two models can each have a `rates.py`, and a model loaded after an edit sees the edit. Each text
    is read once and kept: cached bytecode can miss an edit, and a worker may not have the file.
    """

    def __init__(
        self, folders: Sequence[str] = (), sources: Mapping[str, ModuleSource] | None = None
    ) -> None:
        self.folders = tuple(folders)
        self.sources = dict(sources or {})
        self.loaded: dict[str, ModuleType] = {}
        self._siblings = {entry.stem for folder in folders for entry in Path(folder).glob("*")}

    @contextmanager
    def importable(self) -> Iterator[None]:
        with _LOCK:
            claimed = [name for name in list(sys.modules) if self._claims(name)]
            hidden = {name: sys.modules.pop(name) for name in claimed}
            sys.modules.update(self.loaded)
            sys.path[:0] = self.folders
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                for folder in self.folders:
                    if folder in sys.path:
                        sys.path.remove(folder)
                own = self.sources.keys() | self.loaded.keys()
                self.loaded = {name: sys.modules.pop(name) for name in own if name in sys.modules}
                sys.modules.update(hidden)

    def _claims(self, name: str) -> bool:
        if name in self.sources or name in self.loaded:
            return True
        top = name.partition(".")[0]
        return top in self._siblings and top != "__main__" and is_local(sys.modules.get(top))

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        source = self.sources.get(name) or _local_source(name, path)
        if source is None:
            return None
        self.sources[name] = source
        spec = ModuleSpec(name, self, origin=source.file)  # type: ignore[arg-type]
        spec.has_location = True
        if Path(source.file).name == "__init__.py":
            spec.submodule_search_locations = [str(Path(source.file).parent)]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))


def _local_source(name: str, path: Sequence[str] | None) -> ModuleSource | None:
    spec = PathFinder.find_spec(name, path)
    if spec is None:
        return None
    if spec.origin is None:
        folders = list(spec.submodule_search_locations or ())
        plain_folder = len(folders) == 1 and not is_installed(folders[0])
        return ModuleSource(str(Path(folders[0], "__init__.py")), "") if plain_folder else None
    if not spec.origin.endswith(".py") or is_installed(spec.origin) or not Path(spec.origin).is_file():
        return None
    return ModuleSource(spec.origin, read_text(Path(spec.origin), limit=_limits.DATA_FILE_BYTES).text)
