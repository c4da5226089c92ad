"""Keeping every other uqpipe process out of a folder."""

import contextlib
import errno
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from uqpipe._errors import InputError, RunError
from uqpipe._files import UNSUPPORTED
from uqpipe._results.ledger import OWN


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder if need be, and hold it."""
    try:
        (path / OWN).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
        ) from None
    lock = _system_lock(path) or _marker(path)
    try:
        yield
    finally:
        lock.release()


def _system_lock(path: Path) -> BaseFileLock | None:
    """The system drops this lock when its holder dies. Some network file systems have none."""
    if not _has_locks(path / OWN):
        return None
    lock = FileLock(path / OWN / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise RunError(
            f"{path} is in use by another uqpipe process. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOLCK, *UNSUPPORTED):
            return None
        raise
    return lock


def _has_locks(folder: Path) -> bool:
    """Left to itself, filelock would take a lock file that is left from another disk for a live process."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as stream:
            try:
                fcntl.flock(stream.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _marker(path: Path) -> BaseFileLock:
    marker = path / OWN / "in-use"
    lock = SoftFileLock(marker, timeout=0)
    # The first attempt may only clear away the marker of a dead process.
    for _ in range(2):
        with contextlib.suppress(Timeout):
            lock.acquire()
            return lock
    raise RunError(
        f"{path} is in use by another uqpipe process, or was when that was killed: its file system has no "
        f"locks to tell by. If no run is under way there, delete {marker} and repeat the command."
    )
