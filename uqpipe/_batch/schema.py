"""The keys of a workflow file, and the kind of value that each takes."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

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


class Settings(_Section):
    """The options of the commands. One that is left out takes the command's own default."""

    command: str = "sample-and-run"
    model: Text | None = None
    models: Texts | None = None
    ranges: Text | None = None
    set: dict[str, Cell] = Field(default_factory=dict)
    spread: Cell | None = None
    methods: Names | None = None
    outputs: Names | None = None
    samples: Whole | None = None
    seed: Whole | None = None
    second_order: bool | None = None
    precision: float | None = None
    max_samples: Whole | None = None
    allow_failures: bool | None = None
    only: Names | None = None
    reference: str | None = None
    maximise: Names | None = None
    vary: Texts | None = None
    points: Whole | None = None
    level: Cell | None = None
    along: str | None = None
    end: Cell | None = None
    times: Annotated[list[str], BeforeValidator(_as_times), Field(min_length=1)] | None = None
    columns: Annotated[Texts, BeforeValidator(_as_roles)] | None = None
    rtol: Cell | None = None
    atol: Cell | None = None
    depends: Texts | None = None
    report: bool = True

    @property
    def given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in Settings.model_fields if key in self.model_fields_set}


class JobEntry(Settings):
    matrix: dict[str, Any] = Field(default_factory=dict)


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
