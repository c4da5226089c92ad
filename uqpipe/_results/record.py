"""run.json: what was run, with what, and which files it wrote. A folder is finished only when it has one."""

import hashlib
import json
import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from uqpipe._errors import InputError
from uqpipe._version import __version__

FORMAT = 1
RECORD = "run.json"
# The keys of a record's counts, in words.
DESIGN_TITLES = {
    "lhs": "Latin hypercube",
    "sobol": "Sobol design",
    "morris": "Morris design",
    "efast": "eFAST design",
    "data": "Table of data",
    "scenarios": "Scenarios",
    "sweep": "Sweep",
}
_LIBRARIES = ("SALib", "joblib", "llvmlite", "numpy", "pandas", "pyarrow", "scipy")


@cache
def versions() -> dict[str, str]:
    own = {"uqpipe": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def digest(*parts: object) -> str:
    """A hash of plain data that is the same in every process."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class ModelRecord(_Frozen):
    """`kind` is equations, function, external or data."""

    name: str
    title: str
    kind: str
    description: str = ""
    reference: str = ""
    time_unit: str = ""


class OutputRecord(_Frozen):
    name: str
    series: bool = False
    expression: str = ""
    unit: str = ""
    description: str = ""


class DesignRecord(_Frozen):
    """`samples` counts blocks, `rows` evaluations, and `retried` the solves that went to SciPy."""

    samples: int
    rows: int
    failed: int
    retried: int
    folder: str = Field(default="", pattern=r"^(evaluations/[a-z]+-[0-9a-f]{16})?$")


class Record(_Frozen):
    """Two runs with the same `key` have the same inputs, settings and uqpipe version."""

    format: int = FORMAT
    command: str
    key: str
    created: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    model: ModelRecord | None = None
    settings: dict[str, Any] = {}
    hashes: dict[str, str] = {}
    versions: dict[str, str] = Field(default_factory=versions)
    solver: dict[str, Any] = {}
    outputs: tuple[OutputRecord, ...] = ()
    counts: dict[str, DesignRecord] = {}
    withheld: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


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
