"""A results folder, held by one process, in which new results replace old ones only once they are whole.

New files are written under `.uqpipe/staging/`, and moved into place with run.json last. `.uqpipe/ledger.json`
names the run that is under way, if any, and has the checksums of the files that uqpipe wrote. So those are
known for its own even when a crash, or the user, has taken run.json away.
"""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from uqpipe._errors import InputError, RunError
from uqpipe._files import checksum, flush_to_disk, is_partial, remove_within, write_atomically
from uqpipe._results.ledger import (
    CONDEMNED,
    LEDGER,
    OWN,
    Ledger,
    condemn,
    evaluation_files,
    known_checksums,
    locked,
    read_ledger,
)
from uqpipe._results.ledger import EVALUATIONS as EVALUATIONS
from uqpipe._results.record import RECORD, Record, read_record


@dataclass(frozen=True)
class Destination:
    """With no `out`, the first of results/NAME, results/NAME-2, … that holds no different run.

    `force` lets a different run be replaced. A command then also computes everything again, unless it may
    `reuse` the evaluations that it finds.
    """

    out: Path | None = None
    force: bool = False
    reuse: bool = False

    @property
    def is_afresh(self) -> bool:
        return self.force and not self.reuse


def finished_key(folder: Path) -> str | None:
    """The key of the finished run in `folder`, if it has one and all of its files are there."""
    try:
        record = read_record(folder)
    except InputError:
        return None
    return record.key if all((folder / name).is_file() for name in record.files) else None


def holds_another(path: Path, key: str) -> bool:
    """Whether a folder holds a run other than `key`, finished or not, that `key` does not renew."""
    if not (path / RECORD).exists():
        return read_ledger(path).pending not in (None, key)
    try:
        record = read_record(path)
    except InputError:
        return True
    return record.key != key and not record.is_renewed_by(key)


def holder(path: Path) -> str:
    """In words, the different run that a folder holds."""
    if not (path / RECORD).exists():
        return "a different run that is not finished"
    with contextlib.suppress(InputError):
        if version := read_record(path).earlier_version:
            return f"a different run, from uqpipe {version}"
    return "a different run"


@contextlib.contextmanager
def claim(destination: Destination, name: str, key: str, *, afresh: bool = False) -> Iterator["Folder"]:
    """Hold the folder for the run `key`. `name` is its default name.

    A run that starts `afresh` finds no stored evaluations, but for its own from an attempt that broke off.
    """
    paths = (Path("results") / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    path = destination.out or next(
        each for each in paths if destination.force or not holds_another(each, key)
    )

    def check_holder() -> None:
        if not destination.force and holds_another(path, key):
            raise InputError(f"{path} holds {holder(path)}. Choose another --out, or add --force.")

    if not (path / OWN).is_dir():  # a refusal leaves no trace in a folder
        check_holder()
    with locked(path):
        check_holder()
        folder = Folder(path, key, afresh=afresh)
        try:
            yield folder
        finally:
            folder.close()


def discard_evaluations(path: Path) -> None:
    """Delete a folder's stored evaluations, so that the next run there computes them all."""
    if evaluation_files(path, needed={}):
        with locked(path):
            remove_within(path, evaluation_files(path, needed={}))


class Folder:
    """Write the results under `staging`, then `publish` them."""

    def __init__(self, path: Path, key: str, *, afresh: bool) -> None:
        self.path, self._key, self._is_forced = path, key, afresh
        self.staging = path / OWN / "staging"
        ledger = read_ledger(path)
        self._checksums, self._published = ledger.checksums, False
        self._old = _old_record(path, ledger)
        self._owned = {
            *(self._old.files if self._old else ()),
            *(name for name, known in ledger.checksums.items() if checksum(path / name) in known),
        } - {RECORD}
        shutil.rmtree(self.staging, ignore_errors=True)
        remove_within(path, filter(is_partial, list((path / OWN).iterdir())))
        self.staging.mkdir(exist_ok=True)
        if afresh and not (ledger.is_forced and ledger.pending == key):
            condemn(path)
        self._note(pending=key)

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace one that uqpipe did not write."""
        if taken := sorted({blocker for name in names if (blocker := self._in_the_way(name))}):
            raise InputError(
                f"{self.path} has {', '.join(taken[:5])}, which uqpipe did not write and will not replace. "
                "Move that away, or choose another --out."
            )

    def publish(self, record: Record, *, tables: Iterable[str] = ()) -> Record:
        """Move the staged files into place. Those of a different run go.

        Those of the same run stay, unless any of the `tables` that they were drawn from has new content.
        """
        staged = [
            file.relative_to(self.staging).as_posix() for file in self.staging.rglob("*") if file.is_file()
        ]
        self.check_free(staged)
        new = _checksums(self.staging, staged)
        same = self._old if self._old and self._old.key == record.key else None
        # A file that stays keeps the checksum that it was written with, so that damage to it still shows.
        known = known_checksums(self.path, same) if same else {}
        kept = [name for name in (same.files if same else ()) if (self.path / name).is_file()]
        if any(new[name] != [known.get(name) or checksum(self.path / name)] for name in tables):
            kept = []
        files = sorted({*staged, *kept})
        sums = known | {name: found for name, (found,) in new.items()}
        if self._old and self._old.is_renewed_by(record.key):
            notice = f"These results replace those of the same run in uqpipe {self._old.earlier_version}."
            record = record.model_copy(update={"notices": (*record.notices, notice)})
        checksums = {name: sums[name] for name in files if name in sums}
        record = record.without_folders().model_copy(update={"files": tuple(files), "checksums": checksums})
        # All that needs room on the disk comes before the first change to the old results.
        write_atomically(self.staging / RECORD, record.model_dump_json(indent=2) + "\n")
        for name in (*staged, RECORD):
            flush_to_disk(self.staging / name)
        new |= _checksums(self.staging, [RECORD])
        old = _checksums(self.path, self._owned)
        for name, found in (*old.items(), *new.items()):
            self._checksums[name] = list(dict.fromkeys([*self._checksums.get(name, ()), *found]))
        self._note(pending=self._key)
        replace_results(self.path, self.staging, staged, self._owned - set(files))
        self._checksums, self._published = {name: old[name] for name in kept if name in old} | new, True
        needed = {design.folder: design.rows for design in record.counts.values()}
        with contextlib.suppress(OSError):  # the results are in place, and what is left over only takes room
            remove_within(self.path, evaluation_files(self.path, needed=needed))
            shutil.rmtree(self.path / CONDEMNED)
        return record

    def close(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        half_moved = RECORD in self._checksums and not (self.path / RECORD).exists()
        if self._published or not (half_moved or evaluation_files(self.path, needed={})):
            with contextlib.suppress(OSError):  # a full disk must not hide the error that is on its way up
                self._note(pending=None)

    def _in_the_way(self, name: str) -> str | None:
        path = self.path / name
        if path.is_dir() or (name not in self._owned and (path.exists() or path.is_symlink())):
            return name
        return next((up.as_posix() for up in Path(name).parents if (self.path / up).is_file()), None)

    def _note(self, *, pending: str | None) -> None:
        ledger = Ledger(pending=pending, is_forced=self._is_forced, checksums=self._checksums)
        write_atomically(self.path / LEDGER, ledger.model_dump_json())


def _old_record(path: Path, ledger: Ledger) -> Record | None:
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


class NotReplacedError(RunError, OSError):
    """A file of the old results would not give way."""


def replace_results(folder: Path, staging: Path, staged: Sequence[str], outdated: Iterable[str]) -> None:
    """Move the `staged` files and run.json into `folder`, and delete the `outdated` ones.

    The folder has no run.json meanwhile, so that a crash leaves it plainly unfinished.
    """
    top, spare = folder.resolve(), folder / OWN / "replaced"
    # The list comes from a file that anyone may have edited.
    inside = [name for name in outdated if (folder / name).parent.resolve().is_relative_to(top)]
    gone = [name for name in inside if ".." not in Path(name).parts and not Path(name).is_absolute()]
    shutil.rmtree(spare, ignore_errors=True)
    changed: list[str] = []
    name = RECORD
    try:
        for name in (RECORD, *staged, *gone):
            _keep(folder / name, spare / name)
        for name in staged:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        steps = [(RECORD, False), *((each, True) for each in staged), *((each, False) for each in gone)]
        for name, is_new in (*steps, (RECORD, True)):
            changed.append(name)
            if is_new:
                (staging / name).replace(folder / name)
            else:
                remove_within(folder, [folder / name])
    except OSError as error:
        # The step that failed has changed nothing, and undoing it would fail too.
        if _restored(folder, spare, changed[:-1]):
            state = "The old results are whole" if (folder / RECORD).exists() else "Nothing was replaced"
        else:
            state = f"The old files that are not back in place are in {spare}"
        raise NotReplacedError(
            f"{folder / name} cannot be replaced: {error.strerror or error}. If a program such as Excel has "
            f"it open, close it there. {state}, and the same command resumes from the finished evaluations."
        ) from error
    except BaseException:
        _restored(folder, spare, changed)
        raise
    shutil.rmtree(spare, ignore_errors=True)


def _keep(file: Path, copy: Path) -> None:
    """The file itself stays where it is, in case nothing can be moved there."""
    if file.is_file():
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(file, copy)
        except OSError:
            shutil.copyfile(file, copy)


def _restored(folder: Path, spare: Path, changed: Sequence[str]) -> bool:
    """Whether the old files are all back. If not, run.json is not either."""
    try:
        for name in reversed(dict.fromkeys(changed)):
            if not (spare / name).is_file():
                remove_within(folder, [folder / name])
                continue
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                (spare / name).replace(folder / name)
            except OSError:
                with contextlib.suppress(shutil.SameFileError):
                    shutil.copyfile(spare / name, folder / name)
    except OSError:
        return False
    shutil.rmtree(spare, ignore_errors=True)
    return True
