"""The keys of a workflow file, and the kind of value that each takes."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, create_model

from uqpipe._commands.declaring import SHARED
from uqpipe._commands.record import COMMANDS, RUNNING, Command, Kind, Option
from uqpipe._toml import Keys


def _as_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _as_times(value: Any) -> Any:
    """As texts, like every other list, so that a matrix can name jobs after them."""
    times = _as_names(value) if isinstance(value, str | list) else [value]
    return [str(_as_cell(time)) for time in times]


def _as_cell(value: Any) -> float | str:
    if isinstance(value, bool):
        return str(value)
    if not isinstance(value, int | float | str) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError("should be one finite number, or text in quotes")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise ValueError("is too large a number")
    return value


def _as_roles(value: object) -> object:
    """A TOML table of columns as the text of --columns."""
    return (
        ",".join(f"{role}={column}" for role, column in value.items()) if isinstance(value, dict) else value
    )


Whole = Annotated[int, BeforeValidator(_as_whole)]
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Texts = Annotated[list[Text], BeforeValidator(_as_list), Field(min_length=1)]
Names = Annotated[list[str], BeforeValidator(_as_names), Field(min_length=1)]
Cell = Annotated[float | str, PlainValidator(_as_cell)]


_ELSEWHERE = {
    "assert": 'Write it as a section of its own: [[assert]], with job = "NAME".',
    "matrix": "A matrix belongs to a job: [jobs.NAME.matrix].",
    "out": "Move it above the first [section]. A job's folder takes the job's name.",
    "title": "Move it above the first [section].",
    "name": "A job is named in its heading: [jobs.NAME].",
    "no_report": "Write report = false.",
    **{key: f"Give --{key} on the command line." for key in ("force", "jobs", "scheduler")},
}


class _Section(Keys):
    @classmethod
    def advice(cls, key: str) -> str:
        return _ELSEWHERE.get(key.replace("-", "_"), "")


_TYPES: dict[Kind, Any] = {
    **dict.fromkeys([Kind.MODEL, Kind.TABLE, Kind.DATA, Kind.PATH], Text),
    **dict.fromkeys([Kind.MODELS, Kind.TEXTS], Texts),
    **dict.fromkeys([Kind.ROLES, Kind.CURVES], Annotated[Texts, BeforeValidator(_as_roles)]),
    Kind.VALUES: dict[str, Cell],
    Kind.NAMES: Names,
    Kind.TIMES: Annotated[list[str], BeforeValidator(_as_times), Field(min_length=1)],
    Kind.TEXT: str,
    Kind.NUMBER: Cell,
    Kind.FLOAT: float,
    Kind.COUNT: Whole,
    Kind.FLAG: bool,
}
# The kinds of option that name files, which are relative to the workflow.
FILES = (Kind.MODEL, Kind.MODELS, Kind.TABLE, Kind.DATA, Kind.PATH)


def job_options(command: Command) -> dict[str, Option]:
    """Those of a command that a job can set. Where there may be several models, there may be one."""
    one = {"model": SHARED["model"]} if "models" in command.options else {}
    return one | {key: option for key, option in command.options.items() if key not in RUNNING}


# A key has one form in a workflow, whichever command takes it.
KINDS = {key: option.kind for command in COMMANDS.values() for key, option in job_options(command).items()}


class JobKeys(_Section):
    command: str = "sample-and-run"
    depends: Texts | None = None
    report: bool = True

    @property
    def given(self) -> dict[str, Any]:
        """An option that is left out takes the command's own default."""
        return {key: value for key, value in self if key in self.model_fields_set and key != "matrix"}


_FIELDS: dict[str, Any] = {key: (_TYPES[kind] | None, None) for key, kind in KINDS.items()}
Settings = create_model("Settings", __base__=JobKeys, **_FIELDS)
JobEntry = create_model("JobEntry", __base__=Settings, matrix=(dict[str, Any], {}))


class Assertion(_Section):
    """Every row of a job's `table` that fits `where` must have such a value in `column`."""

    job: str
    table: str | None = None
    where: dict[str, Cell] = Field(default_factory=dict)
    column: str | None = None
    equals: Cell | None = None
    tolerance: float | None = Field(None, ge=0)
    min: float | None = None
    max: float | None = None


class Heading(_Section):
    """The top of the file. Its sections are checked one by one, so that all their problems show at once."""

    title: str = ""
    out: Text | None = None
    defaults: Any = None
    jobs: Any = None
    assertions: Any = Field(None, alias="assert")

    @classmethod
    def advice(cls, key: str) -> str:
        return (
            "Put it under [defaults] or [jobs.NAME]." if key in JobEntry.model_fields else super().advice(key)
        )
