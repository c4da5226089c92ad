"""run.json: what was run, with what, and which files it wrote. A folder is finished only when it has one."""

import json
import platform
import re
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from uqpipe._errors import InputError
from uqpipe._files import digest, without_folders
from uqpipe._model import Frozen, ModelRecord, OutputRecord
from uqpipe._version import __version__

FORMAT = 1
RECORD = "run.json"
_LIBRARIES = ("SALib", "joblib", "llvmlite", "numpy", "pandas", "pyarrow", "scipy")
# So many characters of a key tell the command, the version, the hashes and the settings.
_KEY_HEAD = 48
# Settings that follow from the version. They are left out of that head, so the same command renews a folder.
_NOT_ASKED = ("edition", "target")


@cache
def versions() -> dict[str, str]:
    own = {"uqpipe": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def run_key(command: str, hashes: dict[str, str], settings: dict[str, Any], unrecorded: object = None) -> str:
    """`unrecorded` is whatever else decides the results, and is not in their record."""
    key = digest(command, __version__, hashes, {k: x for k, x in settings.items() if k not in _NOT_ASKED})
    if chosen := [settings[name] for name in _NOT_ASKED if name in settings]:
        unrecorded = [unrecorded, *chosen]
    return key if unrecorded is None else key[:_KEY_HEAD] + digest(unrecorded)[_KEY_HEAD:]


class DesignRecord(Frozen):
    """`samples` counts blocks, `rows` evaluations, and `retried` the solves that went to SciPy.

    `reads_outside` says that a function was seen to read a file or to run a program when it was called.
    `outputs` has the blocks that each output used, and `short` those whose intervals miss the precision.
    """

    samples: int
    rows: int
    failed: int
    retried: int
    reads_outside: bool = False
    outputs: dict[str, int] = {}
    short: tuple[str, ...] = ()
    folder: str = Field(default="", pattern=r"^(evaluations/[a-z]+-[0-9a-f]{16})?$")


class Record(Frozen):
    """Two runs with the same `key` have the same inputs, settings and uqpipe version.

    `summary` has a study's answers as sentences.
    """

    format: int = FORMAT
    command: str
    key: str
    created: str = Field(default_factory=now)
    model: ModelRecord | None = None
    settings: dict[str, Any] = {}
    hashes: dict[str, str] = {}
    versions: dict[str, str] = Field(default_factory=versions)
    solver: dict[str, Any] = {}
    outputs: tuple[OutputRecord, ...] = ()
    counts: dict[str, DesignRecord] = {}
    withheld: tuple[str, ...] = ()
    summary: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    checksums: dict[str, str] = {}

    @property
    def earlier_version(self) -> str | None:
        """The version of uqpipe that wrote it, if that is older than this one."""
        then = self.versions.get("uqpipe", __version__)
        numbers = [list(map(int, re.findall(r"\d{1,9}", version))) for version in (then, __version__)]
        return then if numbers[0] < numbers[1] else None

    def is_renewed_by(self, key: str) -> bool:
        """Whether the run `key` repeats this one in a later version of uqpipe."""
        today = run_key(self.command, self.hashes, self.settings)
        return self.earlier_version is not None and today[:_KEY_HEAD] == key[:_KEY_HEAD]

    def without_folders(self) -> "Record":
        """With the files that its messages name going by their names alone."""
        texts = {"warnings": self.warnings, "notices": self.notices}
        return self.model_copy(update={kind: tuple(map(without_folders, texts[kind])) for kind in texts})


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    try:
        content = json.loads(path.read_bytes())
        if (
            isinstance(content, dict)
            and isinstance(content.get("format"), int)
            and content["format"] > FORMAT
        ):
            raise InputError(
                f"{path} has format {content['format']}, from a later uqpipe. Upgrade to open it."
            )
        return Record.model_validate(content)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no finished run: it has no {RECORD}. "
            "If a run was cut short there, repeat its command."
        ) from None
    except (ValidationError, json.JSONDecodeError, UnicodeDecodeError):
        raise InputError(f"{path} is damaged, or is not uqpipe's. Run again into another folder.") from None
