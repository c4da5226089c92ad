"""A results folder, held by one process, in which new results replace old ones only once they are whole.

New files are written under `.uqpipe/staging/`, and moved into place with run.json last. `.uqpipe/ledger.json`
names the run that is under way, if any, and has the checksums of the files that uqpipe wrote. So those are
known for its own even when a crash, or the user, has taken run.json away.
"""

import contextlib
import itertools
import json
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import BaseModel

from uqpipe._errors import InputError, RunError
from uqpipe._files import checksum, flush_to_disk, is_partial, write_atomically
from uqpipe._results.record import RECORD, Record, read_record

EVALUATIONS = "evaluations"
OWN = ".uqpipe"
_LEDGER = f"{OWN}/ledger.json"
_DESIGN_FOLDER = re.compile(r"[a-z]+-[0-9a-f]{16}")
_CHUNK_FILE = re.compile(r"(\d{12})-\d{12}-[0-9a-f]{8}\.parquet")


@dataclass(frozen=True)
class Destination:
    """With no `out`, the first of results/NAME, results/NAME-2, … that holds no different run."""

    out: Path | None = None
    force: bool = False


class _Ledger(BaseModel):
    """While files are being moved into place, a name may have the old content or the new."""

    pending: str | None = None
    checksums: dict[str, list[str]] = {}


def finished_key(folder: Path) -> str | None:
    """The key of the finished run in `folder`, if it has one and all of its files are there."""
    try:
        record = read_record(folder)
    except InputError:
        return None
    return record.key if all((folder / name).is_file() for name in record.files) else None


def holds_another(path: Path, key: str) -> bool:
    """Whether a folder holds a run other than `key`, finished or not."""
    if not (path / RECORD).exists():
        return _read_ledger(path).pending not in (None, key)
    try:
        return read_record(path).key != key
    except InputError:
        return True


@contextlib.contextmanager
def claim(destination: Destination, name: str, key: str) -> Iterator["Folder"]:
    """Hold the folder for the run `key`. `name` is its default name."""
    paths = (Path("results") / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    path = destination.out or next(
        each for each in paths if destination.force or not holds_another(each, key)
    )

    def check_holder() -> None:
        if not destination.force and holds_another(path, key):
            state = "" if (path / RECORD).exists() else " that is not finished"
            raise InputError(f"{path} holds a different run{state}. Choose another --out, or add --force.")

    if not (path / OWN).is_dir():  # a refusal leaves no trace in a folder
        check_holder()
    with locked(path):
        check_holder()
        folder = Folder(path, key)
        try:
            yield folder
        finally:
            folder.close()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep every other uqpipe process out of it."""
    try:
        (path / OWN).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
        ) from None
    # The system drops this lock when its holder dies.
    lock = FileLock(path / OWN / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise RunError(
            f"{path} is in use by another uqpipe process. Wait for it, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


def discard_evaluations(path: Path) -> None:
    """Delete a folder's stored evaluations, so that the next run there computes them all."""
    if _chunk_files(path, needed={}):
        with locked(path):
            _remove(path, _chunk_files(path, needed={}))


class Folder:
    """Write the results under `staging`, then `publish` them."""

    def __init__(self, path: Path, key: str) -> None:
        self.path, self._key = path, key
        self.staging = path / OWN / "staging"
        ledger = _read_ledger(path)
        self._checksums, self._published = ledger.checksums, False
        self._old = _old_record(path, ledger)
        self._owned = {
            *(self._old.files if self._old else ()),
            *(name for name, known in ledger.checksums.items() if checksum(path / name) in known),
        } - {RECORD}
        shutil.rmtree(self.staging, ignore_errors=True)
        _remove(path, filter(is_partial, list((path / OWN).iterdir())))
        self.staging.mkdir(exist_ok=True)
        self._note(pending=key)

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace one that uqpipe did not write."""
        if taken := sorted({blocker for name in names if (blocker := self._in_the_way(name))}):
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
        same = self._old if self._old and self._old.key == record.key else None
        kept = [name for name in (same.files if same else ()) if (self.path / name).is_file()]
        record = record.model_copy(update={"files": tuple(sorted({*staged, *kept}))})
        # All that needs room on the disk comes before the first change to the old results.
        write_atomically(self.staging / RECORD, record.model_dump_json(indent=2) + "\n")
        for name in (*staged, RECORD):
            flush_to_disk(self.staging / name)
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        old, new = _checksums(self.path, self._owned), _checksums(self.staging, [*staged, RECORD])
        self._checksums = {name: old.get(name, []) + new.get(name, []) for name in old | new}
        self._note(pending=self._key)
        if not same:
            (self.path / RECORD).unlink(missing_ok=True)
        for name in staged:
            (self.staging / name).replace(self.path / name)
        needed = {design.folder: design.rows for design in record.counts.values()}
        outdated = [self.path / name for name in self._owned - set(record.files)]
        _remove(self.path, [*outdated, *_chunk_files(self.path, needed=needed)])
        (self.staging / RECORD).replace(self.path / RECORD)
        self._checksums, self._published = {name: old[name] for name in kept} | new, True
        return record

    def close(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        half_moved = RECORD in self._checksums and not (self.path / RECORD).exists()
        if self._published or not (half_moved or _chunk_files(self.path, needed={})):
            with contextlib.suppress(OSError):  # a full disk must not hide the error that is on its way up
                self._note(pending=None)

    def _in_the_way(self, name: str) -> str | None:
        path = self.path / name
        if path.is_dir() or (name not in self._owned and (path.exists() or path.is_symlink())):
            return name
        return next((up.as_posix() for up in Path(name).parents if (self.path / up).is_file()), None)

    def _note(self, *, pending: str | None) -> None:
        ledger = _Ledger(pending=pending, checksums=self._checksums)
        write_atomically(self.path / _LEDGER, ledger.model_dump_json())


def _read_ledger(path: Path) -> _Ledger:
    try:
        return _Ledger.model_validate_json((path / _LEDGER).read_bytes())
    except (OSError, ValueError):
        return _Ledger()


def _old_record(path: Path, ledger: _Ledger) -> Record | None:
    """None if there is none, or if uqpipe's own is cut short. Any other unreadable one is refused."""
    if not (path / RECORD).exists():
        return None
    try:
        json.loads((path / RECORD).read_bytes())
    except ValueError:
        if RECORD in ledger.checksums:
            return None
    return read_record(path)


def _checksums(folder: Path, names: Iterable[str]) -> dict[str, list[str]]:
    return {name: [found] for name in names if (found := checksum(folder / name))}


def _chunk_files(path: Path, *, needed: Mapping[str, int]) -> list[Path]:
    """The files of evaluations, but for the `needed` first rows of some designs' folders."""
    files = []
    for file in (path / EVALUATIONS).glob("*/*"):
        chunk, rows = _CHUNK_FILE.fullmatch(file.name), needed.get(f"{EVALUATIONS}/{file.parent.name}", 0)
        if _DESIGN_FOLDER.fullmatch(file.parent.name) and (
            int(chunk[1]) >= rows if chunk else is_partial(file)
        ):
            files.append(file)
    return files


def _remove(folder: Path, files: Iterable[Path]) -> None:
    top = folder.resolve()
    for file in files:
        # The list comes from a file that anyone may have edited.
        if file.is_file() and file.parent.resolve().is_relative_to(top):
            file.unlink()
            with contextlib.suppress(OSError):
                if file.parent.resolve() != top:
                    file.parent.rmdir()
