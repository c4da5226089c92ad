"""A kernel as assignments to slots. A slot holds one number for each lane, and a lane works on one sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from uqpipe._expressions.graph import ZERO, Node, Operand, apply, symbol, where


def slot(name: str) -> Node:
    """Its name is generated and bracketed, so it is never one of the user's."""
    return symbol(f"[{name}]")


def slots(name: str, count: int) -> list[Node]:
    return [slot(f"{name}{i}") for i in range(count)]


def larger(a: Operand, b: Operand) -> Node:
    """One instruction, where max() takes four to pass a NaN on. This gives `b` if either is NaN."""
    return where(apply("<", b, a), a, b)


def smaller(a: Operand, b: Operand) -> Node:
    return where(apply("<", a, b), a, b)


# The slots that the lane scheduler reads, in the order in which it expects them.
STATUS, SEARCHING, DUE, POINT = SIGNALS = tuple(map(slot, ("status", "searching", "due", "point")))
PHASES = ("attempt", "locate", "watch", "search", "interpolate", "advance")


class Status(IntEnum):
    RUNNING = 0
    FINISHED = 1
    STEP_TOO_SMALL = 2
    TOO_MANY_STEPS = 3
    DIVERGED = 4


@dataclass(frozen=True, eq=False)
class Routine:
    """Assignments made all at once: each right-hand side sees the slots as they were before.

    In a `chained` routine most operations wait for the one before, so it pays to work on more lanes at once.
    """

    name: str
    assignments: Mapping[Node, Node]
    chained: bool = False


@dataclass
class Program:
    """What the lane scheduler repeats until every sample is done:

        attempt
        while any lane is SEARCHING: locate, where a switch is crossed within the step
        watch
        while any lane is SEARCHING: search, for a peak
        while any lane is DUE: interpolate, and store `emitted` as the series' entry before POINT
        advance

    A sample's `start` values are expressions of its parameters, and are read back when it stops.
    """

    start: dict[Node, Node] = field(default_factory=lambda: dict.fromkeys(SIGNALS, ZERO))
    emitted: list[Node] = field(default_factory=list)
    attempt: list[Routine] = field(default_factory=list)
    locate: list[Routine] = field(default_factory=list)
    watch: list[Routine] = field(default_factory=list)
    search: list[Routine] = field(default_factory=list)
    interpolate: list[Routine] = field(default_factory=list)
    advance: list[Routine] = field(default_factory=list)

    @property
    def phases(self) -> Sequence[list[Routine]]:
        return [getattr(self, phase) for phase in PHASES]
