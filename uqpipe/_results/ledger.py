"""What uqpipe keeps in a folder's `.uqpipe/`: the files that it wrote, evaluations to go, and the lock."""

import codecs
import contextlib
import errno
import hashlib
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout
from pydantic import BaseModel

from uqpipe._errors import InputError, RunError
from uqpipe._files import UNSUPPORTED, checksum, is_partial, remove_within, write_atomically
from uqpipe._results.record import RECORD, Record

OWN = ".uqpipe"
LEDGER = f"{OWN}/ledger.json"


class Ledger(BaseModel):
    """`pending` is the key of the run that is under way, and `checksums` are of the files that uqpipe wrote.

    While files are being moved into place, a name may have the old content or the new.
    """

    pending: str | None = None
    is_forced: bool = False
    checksums: dict[str, list[str]] = {}


def read_ledger(folder: Path) -> Ledger:
    try:
        return Ledger.model_validate_json((folder / LEDGER).read_bytes())
    except (OSError, ValueError):
        return Ledger()


_TEXTS = (".csv", ".toml", ".py", ".tex", ".bib", ".html", ".json")


def known_checksums(folder: Path, record: Record) -> dict[str, str]:
    """Those in run.json. An early one has none, and then the ledger's count, if it is that run's ledger."""
    if record.checksums:
        return record.checksums
    ledger = read_ledger(folder).checksums
    if not _matches(folder / RECORD, ledger.get(RECORD, ())):
        return {}
    # After a run that broke off while it moved its files, a name has several.
    return {
        name: next((each for each in sums[1:] if _matches(folder / name, [each])), sums[0])
        for name, sums in ledger.items()
        if sums and name in record.files
    }


def altered(folder: Path, record: Record, names: Iterable[str]) -> list[str]:
    """Those of the run's files among `names` that are there, but not as it wrote them."""
    known = known_checksums(folder, record)
    return [
        name
        for name in names
        if name in record.files and (folder / name).is_file()
        if (not _matches(folder / name, [known[name]]) if name in known else _is_cut(folder / name))
    ]


def _matches(path: Path, checksums: Iterable[str]) -> bool:
    """Git and editors change line ends and add a byte-order mark, which alters no value."""
    wanted, found = set(checksums), checksum(path)
    if found in wanted or found is None or path.suffix not in _TEXTS:
        return found in wanted
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest() in wanted


def _is_cut(path: Path) -> bool:
    """All that can be told with no checksum."""
    return path.suffix == ".csv" and not path.read_bytes().endswith(b"\n")


EVALUATIONS = "evaluations"
CONDEMNED = f"{OWN}/condemned"
_DESIGN_FOLDER = re.compile(r"[a-z]+-[0-9a-f]{16}")
_CHUNK_FILE = re.compile(r"(\d{12})-\d{12}-[0-9a-f]{8}\.parquet")


def evaluation_files(folder: Path, *, needed: Mapping[str, int]) -> list[Path]:
    """The files of evaluations, but for the `needed` first rows of some designs' folders."""
    files = []
    for file in (folder / EVALUATIONS).glob("*/*"):
        chunk, rows = _CHUNK_FILE.fullmatch(file.name), needed.get(f"{EVALUATIONS}/{file.parent.name}", 0)
        if _DESIGN_FOLDER.fullmatch(file.parent.name) and (
            int(chunk[1]) >= rows if chunk else is_partial(file)
        ):
            files.append(file)
    return files


def condemn(folder: Path) -> None:
    """Bar the stored evaluations from reuse. They belong to the old results, and so stay for now."""
    for design in {file.parent.name for file in evaluation_files(folder, needed={})}:
        write_atomically(folder / CONDEMNED / design, "")


def discard_if_condemned(folder: Path, place: str) -> None:
    """Call this before anything is read from `place`, a design's folder, or stored there."""
    mark = folder / CONDEMNED / Path(place).name
    if mark.exists():
        files = evaluation_files(folder, needed={})
        remove_within(folder, [file for file in files if file.parent == folder / place])
        mark.unlink()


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
