"""A system of ODEs, and what can be measured on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from uqpipe._expressions.graph import ZERO, Node, closure, substitute, symbol, symbols_in

TIME = symbol("t")

Kind = Literal["peak", "peak_time", "integral", "series", "at", "steady", "disease_free"]


@dataclass(frozen=True, eq=False)
class System:
    """d(state)/dt = rates[state] from t = 0 to `end`. `points` is the length of a series."""

    rates: Mapping[Node, Node]
    initial: Mapping[Node, Node]
    end: float
    points: int = 101
    max_step: float | None = None
    infected: tuple[Node, ...] = ()

    @property
    def states(self) -> list[Node]:
        return list(self.rates)

    @property
    def times(self) -> tuple[float, ...]:
        return (*(k * self.end / (self.points - 1) for k in range(self.points - 1)), self.end)

    def reduced_to(self, needed: Iterable[Node]) -> "System":
        """The system without the states that cannot affect the `needed` expressions."""
        kept = closure(needed, self.rates)
        return replace(
            self,
            rates={state: self.rates[state] for state in kept},
            initial={state: self.initial[state] for state in kept},
            infected=tuple(state for state in self.infected if state in kept),
        )

    def inputs_of(self, needed: Iterable[Node]) -> set[Node]:
        """The symbols, other than states and time, that can affect the `needed` expressions."""
        needed = list(needed)
        part = self.reduced_to(needed)
        used = symbols_in([*needed, *part.rates.values(), *part.initial.values()])
        return set(used) - {TIME, *self.rates}

    def vanishing_groups(self) -> list[tuple[Node, ...]]:
        """Sets of states that stay at zero once all of them are there, as an infection does.

        However small such a group becomes, it may grow back, so its relative accuracy matters.
        """
        groups: list[tuple[Node, ...]] = [(state,) for state in self.rates]
        if len(self.infected) > 1:
            groups.append(self.infected)
        return [
            group
            for group in groups
            if set(substitute([self.rates[state] for state in group], dict.fromkeys(group, ZERO))) == {ZERO}
        ]


@dataclass(frozen=True)
class Measure:
    """A number, or a series, taken from an expression of the states. `time` belongs to `at`."""

    kind: Kind
    expression: Node
    time: Node = ZERO
