"""The keys of a model file, and the kind of value that each takes."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from uqpipe import _limits
from uqpipe._errors import did_you_mean
from uqpipe._toml import Source


def _as_text(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("should be a finite number")
    return repr(value) if is_number else value


def _as_table(value: Any) -> Any:
    return value if isinstance(value, dict) else {"expression": value}


def _as_printed(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError('should be in quotes, as in "0.50", so that its digits count')
    return value


Expression = Annotated[str, BeforeValidator(_as_text)]


class Keys(BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class Time(Keys):
    end: Expression
    points: int = Field(101, ge=2, le=_limits.SERIES_POINTS)
    unit: str = ""
    rtol: float = Field(1e-6, ge=1e-13, le=1e-2)
    atol: float | None = Field(None, gt=0)
    max_step: float | None = Field(None, gt=0)


class R0(Keys):
    infected: list[str] = Field(min_length=1)
    new_infections: dict[str, Expression] = Field(min_length=1)
    disease_free: dict[str, Expression] = {}


class OutputEntry(Keys):
    expression: Expression
    unit: str = ""
    description: str = ""


class Reading(Keys):
    quantity: str | None = None
    set: dict[str, Expression] = {}
    why: str


class Published(Keys):
    source: str = ""
    quantity: str
    value: Annotated[str, BeforeValidator(_as_printed)]
    set: dict[str, Expression] = {}
    versus: dict[str, Expression] = {}
    reading: Reading | None = None
    note: str = ""


class ModelFile(Keys):
    title: str = ""
    description: str = ""
    reference: str = ""
    caveat: str = ""
    ranges: str | None = None
    columns: Any = None
    define: dict[str, Expression] = {}
    equations: dict[str, Expression] = {}
    initial: dict[str, Expression] = {}
    time: Time | None = None
    r0: R0 | None = None
    outputs: dict[str, Annotated[OutputEntry, BeforeValidator(_as_table)]] = {}
    scenarios: dict[str, dict[str, Expression]] = {}
    published: list[Published] = []


_TABLES: dict[str, type[Keys]] = {
    "time": Time,
    "r0": R0,
    "outputs": OutputEntry,
    "published": Published,
    "reading": Reading,
}


def read_file(source: Source) -> ModelFile:
    try:
        return ModelFile.model_validate(source.parse())
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        found = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = tuple(found["loc"])
    if found["type"] == "extra_forbidden":
        table = next((_TABLES[str(key)] for key in reversed(place[:-1]) if key in _TABLES), ModelFile)
        hint = did_you_mean(str(place[-1]), table.model_fields)
        if place[-1] in ModelFile.model_fields and table is not ModelFile:
            hint = " Move it above the first [section]."
        raise source.error(
            place, "is not a known key", f"The keys here are {', '.join(table.model_fields)}.{hint}"
        )
    if found["type"] == "missing":
        raise source.error(place, "is missing", "Add it.")
    if found["type"] in ("model_type", "dict_type"):
        raise source.error(
            place, "should be a table of names and values", "Write a [section], or { name = value }."
        )
    problem = found["msg"].removeprefix("Value error, ").partition(" ")
    raise source.error(place, problem[2] if problem[0] != "should" else "".join(problem))
