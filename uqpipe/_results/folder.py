"""A results folder, held by one process, in which new results replace old ones only once they are whole.

`.uqpipe/pending.json` names the run that is under way and the files that uqpipe owns meanwhile. New files
are written under `.uqpipe/staging/`, and moved into place with run.json last.
"""

import contextlib
import itertools
import json
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from uqpipe._errors import InputError, RunError
from uqpipe._files import is_partial, write_atomically
from uqpipe._results.record import RECORD, Record, read_record

EVALUATIONS = "evaluations"
_OWN = ".uqpipe"
_DESIGN_FOLDER = re.compile(r"[a-z]+-[0-9a-f]{16}")
_CHUNK_FILE = re.compile(r"\d{12}-\d{12}-[0-9a-f]{8}\.parquet")


@dataclass(frozen=True)
class Destination:
    """With no `out`, the first of results/NAME, results/NAME-2, … that holds no different run."""

    out: Path | None = None
    force: bool = False


def finished_key(folder: Path) -> str | None:
    """The key of the finished run in `folder`, if it has one and all of its files are there."""
    try:
        record = read_record(folder)
    except InputError:
        return None
    return record.key if all((folder / name).is_file() for name in record.files) else None


@contextlib.contextmanager
def claim(destination: Destination, name: str, key: str) -> Iterator["Folder"]:
    """Hold the folder for the run `key`. `name` is its default name."""
    path = _choose(destination, name, key)
    try:
        (path / _OWN).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
        ) from None
    # The system drops this lock when its holder dies.
    lock = FileLock(path / _OWN / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise RunError(
            f"{path} is in use by another uqpipe process. Wait for it, or choose another --out."
        ) from None
    try:
        _choose(Destination(path, destination.force), name, key)  # another run may have finished meanwhile
        folder = Folder(path, key)
        try:
            yield folder
        finally:
            folder.close()
    finally:
        lock.release()


def _choose(destination: Destination, name: str, key: str) -> Path:
    if destination.out is None:
        paths = (Path("results") / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
        return next(path for path in paths if destination.force or _holder(path) in (None, key))
    if not destination.force and _holder(destination.out) not in (None, key):
        state = "" if (destination.out / RECORD).exists() else " that is not finished"
        raise InputError(
            f"{destination.out} holds a different run{state}. Choose another --out, or add --force."
        )
    return destination.out


def _holder(path: Path) -> str | None:
    """The key of the run that a folder holds, finished or not."""
    if not (path / RECORD).exists():
        return _pending(path).get("key")
    try:
        return read_record(path).key
    except InputError:
        return "unknown"


def _pending(path: Path) -> dict:
    try:
        return dict(json.loads((path / _OWN / "pending.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


class Folder:
    """Write the results under `staging`, then `publish` them."""

    def __init__(self, path: Path, key: str) -> None:
        self.path, self._key = path, key
        self.staging = path / _OWN / "staging"
        self._old = read_record(path) if (path / RECORD).exists() else None
        self._owned = {*_pending(path).get("files", ()), *(self._old.files if self._old else ())}
        self._published = False
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()
        self._note_pending()

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace one that uqpipe did not write."""
        if taken := sorted(name for name in names if name not in self._owned and (self.path / name).exists()):
            raise InputError(
                f"{self.path} has {', '.join(taken[:5])}, which uqpipe did not write and will not replace. "
                "Move that away, or choose another --out."
            )

    def publish(self, record: Record) -> Record:
        """Move the staged files into place. Those of a different run go; those of the same run stay."""
        staged = [
            file.relative_to(self.staging).as_posix() for file in self.staging.rglob("*") if file.is_file()
        ]
        self.check_free(staged)
        same = self._old is not None and self._old.key == record.key
        kept = {name for name in self._owned if same and (self.path / name).is_file()}
        record = record.model_copy(update={"files": tuple(sorted({*staged, *kept}))})
        write_atomically(self.staging / RECORD, record.model_dump_json(indent=2) + "\n")
        self._owned |= set(staged)
        self._note_pending()
        if not same:
            (self.path / RECORD).unlink(missing_ok=True)
        for name in staged:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.staging / name).replace(self.path / name)
        self._remove([self.path / name for name in self._owned - set(record.files)])
        self._remove(self._chunk_files(excepting={design.folder for design in record.counts.values()}))
        (self.staging / RECORD).replace(self.path / RECORD)
        self._published = True
        return record

    def close(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        has_moved_files = not (self.path / RECORD).exists() and self._owned
        if self._published or not (has_moved_files or self._chunk_files(excepting=set())):
            (self.path / _OWN / "pending.json").unlink(missing_ok=True)

    def _note_pending(self) -> None:
        write_atomically(
            self.path / _OWN / "pending.json", json.dumps({"key": self._key, "files": sorted(self._owned)})
        )

    def _chunk_files(self, *, excepting: set[str]) -> list[Path]:
        return [
            file
            for file in (self.path / EVALUATIONS).glob("*/*")
            if _DESIGN_FOLDER.fullmatch(file.parent.name)
            and f"{EVALUATIONS}/{file.parent.name}" not in excepting
            and (_CHUNK_FILE.fullmatch(file.name) or is_partial(file))
        ]

    def _remove(self, files: Iterable[Path]) -> None:
        top = self.path.resolve()
        for file in files:
            # The list comes from a file that anyone may have edited.
            if file.is_file() and file.parent.resolve().is_relative_to(top):
                file.unlink()
                with contextlib.suppress(OSError):
                    if file.parent.resolve() != top:
                        file.parent.rmdir()
