"""The keys of a model file, and the kind of value that each takes."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from uqpipe import _limits
from uqpipe._expressions.translate import NO_FRACTIONAL, NO_NOISE
from uqpipe._toml import Keys, Place

DATE = re.compile(r"\d{4}-\d\d?-\d\d?([T ]\d\d:.*)?")


def _as_text(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("should be a finite number")
    return repr(value) if is_number else value


def _as_table(value: Any) -> Any:
    return value if isinstance(value, dict) else {"expression": value}


def _as_moment(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime.date) else _as_text(value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_data(value: Any) -> Any:
    return value if isinstance(value, dict) else {"file" if isinstance(value, str) else "values": value}


def _as_pair(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('should be a lower and an upper bound, as in [0, 1] or [0, "c_max"]')
    return value


def _as_printed(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError('should be in quotes, as in "0.50", so that its digits count')
    return value


class _FileName(str):
    pass


Expression = Annotated[str, BeforeValidator(_as_text)]
# An expression or a date.
Moment = Annotated[str, BeforeValidator(_as_moment)]
# A key of this type makes the file that it names part of the model: of its fingerprint, of the copies that
# are saved with results, and of what a worker is sent. Its content is in `Source.attached`.
File = Annotated[str, AfterValidator(_FileName)]


class Time(Keys):
    start: Moment = "0"
    end: Moment
    points: int = Field(101, ge=2, le=_limits.SERIES_POINTS)
    unit: str = ""
    convert: bool = False
    rtol: float = Field(1e-6, ge=1e-13, le=1e-2)
    atol: float | None = Field(None, gt=0)
    max_step: float | None = Field(None, gt=0)


class R0(Keys):
    infected: list[str] = Field(min_length=1)
    new_infections: dict[str, Expression] = Field(min_length=1)
    disease_free: dict[str, Expression] = {}
    period: Expression | None = None


class Data(Keys):
    """`values` is a number or an expression, or lists of them."""

    file: File | None = None
    time: str | None = None
    column: Annotated[list[str], BeforeValidator(_as_list)] | None = None
    times: list[Moment] | None = Field(None, min_length=1)
    values: Any = None
    between: Literal["linear", "steps"] = "linear"
    repeat: Expression | None = None


class EventEntry(Keys):
    at: Annotated[list[Moment], BeforeValidator(_as_list)] = []
    every: Expression | None = None
    until: Moment | None = None
    when: Expression | None = None
    set: dict[str, Expression] = Field(min_length=1)


class ControlEntry(Keys):
    bounds: dict[str, Annotated[list[Expression], BeforeValidator(_as_pair)]] = Field(min_length=1)
    minimise: Expression
    end: Moment | None = None
    cost: Expression | None = None
    harm: Expression | None = None
    caveat: str = ""

    @classmethod
    def advice(cls, key: str) -> str:
        if key.lower() in ("maximise", "maximize"):
            return 'Minimise its negative, as in minimise = "-final(S)".'
        return ""


class OutputEntry(Keys):
    expression: Expression
    unit: str = ""
    description: str = ""


class Reading(Keys):
    quantity: str | None = None
    set: dict[str, Expression] = {}
    why: str


class Published(Keys):
    """One with a `strategy` is about optimal control, and one with `fast` about a reduced model."""

    source: str = ""
    quantity: str
    value: Annotated[str, BeforeValidator(_as_printed)]
    set: dict[str, Expression] = {}
    versus: dict[str, Expression] = {}
    reading: Reading | None = None
    note: str = ""
    strategy: str = ""
    against: str = ""
    fast: Annotated[list[str], BeforeValidator(_as_list)] = []

    @property
    def command(self) -> str:
        """The one that checks it."""
        return "control" if self.strategy or self.against else "reduce" if self.fast else "reproduce"


class Words(str):
    """Text to show as it is, among expressions to typeset."""


class Cells(NamedTuple):
    """A right side that is no expression: a set, an interval, an array, or times above their values.

    The `notes` follow it.
    """

    form: Literal["set", "interval", "array", "schedule"]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


class Listing(NamedTuple):
    """Lines of the form name = expression. `left` says what the name stands for.

    A part of the `remark` is text, or a list of names. The `lead` is words and expressions that go on from
    the title. `start` is the time of `at_start`.
    """

    title: str
    entries: Mapping[str, str | Cells]
    left: Literal["name", "rate", "at_start", "new_infections", "assigned"] = "name"
    remark: Sequence[str | Sequence[str]] = ()
    lead: Sequence[str] = ()
    start: str = "0"


class ModelFile(Keys):
    title: str = ""
    description: str = ""
    reference: str = ""
    caveat: str = ""
    ranges: str | None = None
    columns: Any = None
    index: dict[str, Any] = {}
    data: dict[str, Annotated[Data, BeforeValidator(_as_data)]] = {}
    define: dict[str, Expression] = {}
    equations: dict[str, Expression] = {}
    initial: dict[str, Expression] = {}
    events: list[EventEntry] = []
    time: Time | None = None
    r0: R0 | None = None
    outputs: dict[str, Annotated[OutputEntry, BeforeValidator(_as_table)]] = {}
    scenarios: dict[str, dict[str, Expression]] = {}
    control: ControlEntry | None = None
    published: list[Published] = []

    @classmethod
    def advice(cls, key: str) -> str:
        if key.lower() in ("noise", "diffusion", "stochastic", "sde"):
            return NO_NOISE
        return NO_FRACTIONAL if key.lower() in ("order", "orders", "fractional", "caputo") else ""

    def claims(self, command: str) -> list[tuple[Place, Published]]:
        """The [[published]] entries that a command checks, with their places."""
        return [(("published", k), x) for k, x in enumerate(self.published) if x.command == command]

    def expressions(self) -> Iterator[tuple[Place, str, str]]:
        """The place, left side and text of each expression that may have subscripts."""
        outputs = {key: entry.expression for key, entry in self.outputs.items()}
        sections: dict[Place, Mapping[str, str]] = {
            ("define",): self.define,
            ("equations",): self.equations,
            ("initial",): self.initial,
            ("outputs",): outputs,
            ("r0", "new_infections"): self.r0.new_infections if self.r0 else {},
            ("r0", "disease_free"): self.r0.disease_free if self.r0 else {},
        }
        sections |= {("events", k, "set"): event.set for k, event in enumerate(self.events)}
        sections |= {("scenarios", title): changes for title, changes in self.scenarios.items()}
        for place, entries in sections.items():
            yield from (((*place, key), key, text) for key, text in entries.items())
        if control := self.control:
            yield from ((("control", "bounds", x), x, y) for x, pair in control.bounds.items() for y in pair)
            goals = {"minimise": control.minimise, "cost": control.cost, "harm": control.harm}
            yield from ((("control", key), "", text) for key, text in goals.items() if text)
        yield from (cause for number in range(len(self.events)) for cause in self.causes(number))

    def causes(self, number: int) -> list[tuple[Place, str, str]]:
        """The same for an event's test and times, other than dates."""
        event = self.events[number]
        texts = [
            ("when", event.when),
            *(("at", x) for x in event.at),
            ("every", event.every),
            ("until", event.until),
        ]
        return [
            (("events", number, key), "", text)
            for key, text in texts
            if text and not DATE.fullmatch(text.strip())
        ]

    def listings(self) -> list[Listing]:
        """The sections that a report typesets, with the outputs last."""
        return [
            Listing("Equations", self.equations, "rate"),
            Listing("Definitions", self.define),
            Listing(
                "Initial state",
                # An index's lines keep their order, in which an exception follows its rule.
                {
                    key: self.initial[key]
                    for key in (*(() if self.index else self.equations), *self.initial)
                    if key in self.initial
                },
                "at_start",
            ),
            Listing("Outputs", {name: entry.expression for name, entry in self.outputs.items()}),
        ]


def named_files(value: object) -> list[str]:
    """Every `File` that a model file names, in whichever section."""
    if isinstance(value, _FileName):
        return [value]
    parts = (
        dict(value).values() if isinstance(value, Keys | dict) else value if isinstance(value, list) else ()
    )
    return list(dict.fromkeys(str(name) for part in parts for name in named_files(part)))


def copy_names(names: Iterable[str]) -> dict[str, str]:
    """A named file may lie anywhere, and share its last name with another. Either slash ends a folder."""
    return {name: f"data/{number}-{PureWindowsPath(name).name}" for number, name in enumerate(names, start=1)}
