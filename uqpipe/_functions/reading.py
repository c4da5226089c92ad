"""What a function reads while it runs, besides its arguments: data files, and the scripts that it starts.

Python's audit events show this. They do not show a file that compiled code or another program opens.
"""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from uqpipe import _limits
from uqpipe._evaluation.contracts import UNSEEN
from uqpipe._files import checksum
from uqpipe._functions.modules import is_installed

# For each event that starts a program, the place of its command among the event's arguments.
_COMMANDS = {"subprocess.Popen": 1, "os.posix_spawn": 1, "os.system": 0, "os.spawn": 2}
_EVENTS = frozenset({"open", "sqlite3.connect", "socket.connect", *_COMMANDS})
# These read code, to import it or to print a warning, and code has a fingerprint of its own.
_READERS_OF_CODE = ("importlib.", "_frozen_importlib", "zipimport", "tokenize", "linecache")
_NO_DATA = re.compile(r"^/(?:dev|proc|sys)/|[/\\]__pycache__[/\\]")


class FilesRead:
    """The files that were read, each with its state when it was first met."""

    def __init__(self) -> None:
        self._began = time.time_ns()
        self._met: dict[str, tuple[int, int] | None] = {}
        self._written: set[str] = set()
        self._is_blind = False

    def data_files(self) -> dict[str, str]:
        """The checksums of the files that were there before the calls, and that no call changed."""
        steady = [
            path
            for path, state in self._met.items()
            if state and state == _state(path) and path not in self._written
            if state[0] <= _limits.DATA_FILE_BYTES and state[1] < self._began
        ]
        return {path: found for path in steady if (found := checksum(Path(path)))}

    def sources(self, known: Mapping[str, str]) -> frozenset[str]:
        """The checksums of the `known` data files, and UNSEEN if the calls may have read anything else."""
        others = any(
            state and path not in known and path not in self._written for path, state in self._met.items()
        )
        return frozenset([*known.values(), *[UNSEEN] * (others or self._is_blind)])

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.connect":
            self._is_blind = True
        elif event in _COMMANDS:
            self._is_blind = True
            folder = arguments[2] if event == "subprocess.Popen" else None
            for word in _words(arguments[_COMMANDS[event]]):
                self._meet(Path(os.fsdecode(folder or ""), word))
        elif not isinstance(arguments[0], int):
            path = Path(os.fsdecode(arguments[0]))
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
                self._written.add(str(path.absolute()))
            else:
                self._meet(path)

    def _meet(self, path: Path) -> None:
        name = str(path.absolute())
        if name not in self._met:
            state = None if _NO_DATA.search(name) else _state(name)
            self._met[name] = None if state is None or is_installed(name) else state


_current: ContextVar[FilesRead | None] = ContextVar("reading", default=None)


@contextmanager
def watching() -> Iterator[FilesRead]:
    """Note what this thread reads meanwhile."""
    _listen()
    reading = FilesRead()
    token = _current.set(reading)
    try:
        yield reading
    finally:
        _current.reset(token)


@cache
def _listen() -> None:
    """A hook cannot be removed, so there is one for the life of the process."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (reading := _current.get()):
        # An error here would be raised in the function, in place of the one that its own call will give.
        with suppress(Exception):
            if not sys._getframe(1).f_globals.get("__name__", "").startswith(_READERS_OF_CODE):
                reading.note(event, arguments)


def _words(command: Any) -> Iterator[str]:
    """Whatever in a command might name a file, as in `sh -c "Rscript 'my model.R' --data=cases.csv"`."""
    for part in map(os.fsdecode, command if isinstance(command, list | tuple) else [command]):
        words = [part]
        with suppress(ValueError):
            words += [word.strip('"') for word in shlex.split(part, posix=os.name == "posix")]
        yield from {each for word in words for each in (word, word.rpartition("=")[2])}


def _state(name: str) -> tuple[int, int] | None:
    """The size and time of a regular file."""
    with suppress(OSError, ValueError):
        if (path := Path(name)).is_file():
            status = path.stat()
            return status.st_size, status.st_mtime_ns
    return None
