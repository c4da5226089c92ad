"""Putting new results in the place of old ones: all of them, or none."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from uqpipe._errors import RunError
from uqpipe._files import remove_within
from uqpipe._results.ledger import OWN
from uqpipe._results.record import RECORD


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
