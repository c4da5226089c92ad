"""The units of time that a table states, and the parts of a model in which they matter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

from uqpipe._expressions.graph import ZERO, Node, dependants, in_order, substitute, symbol, total
from uqpipe._expressions.operators import TESTS
from uqpipe._inputs.ranges.parameter import Parameter
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import TIME
from uqpipe._tables.units import LENGTHS, TimeUnit, remarked_unit, time_unit

# A year of 360 days passes, and so does a month of 4 weeks.
TOLERANCE, _WEEKS_TOLERANCE = 0.02, 0.09
CALENDAR = [long / short for long, short in permutations(LENGTHS.values(), 2) if long > short]


@dataclass(frozen=True)
class Stated:
    """A unit that the table gives a row. One in a header may not be meant for every row."""

    row: Parameter
    text: str
    unit: TimeUnit
    place: str

    @property
    def is_sure(self) -> bool:
        return self.place != "header"

    def is_foreign(self, clock: TimeUnit) -> bool:
        return abs(self.factor(clock) - 1) > TOLERANCE

    def factor(self, clock: TimeUnit) -> float:
        """What converts the value to the unit of `clock`."""
        return (self.unit.days / clock.days) ** self.unit.power

    def tolerance(self, clock: TimeUnit) -> float:
        return _WEEKS_TOLERANCE if {self.unit.name, clock.name} == {"week", "month"} else TOLERANCE


def stated_units(row: Parameter) -> Iterator[Stated]:
    """What the row says of itself comes before what a header says of all rows."""
    texts = [("unit", text) for text in (row.unit, row.cell_unit) if text]
    if not texts and (remark := remarked_unit(row.description)):
        texts = [("description", remark)]
    seen = set()
    for place, text in texts or [("header", text) for text in row.header_units]:
        if (unit := time_unit(text)) and unit not in seen:
            seen.add(unit)
            yield Stated(row, text, unit, place)


def is_calendar(value: float) -> bool:
    """Whether a parameter may be such as days_per_year, or exactly its reciprocal."""
    if 0 < value < 1 and abs(4 / value % 1 - 0.5) > 0.499:
        value = 1 / value
    return any(abs(value / ratio - 1) <= TOLERANCE for ratio in CALENDAR)


def own_clock(definition: Definition) -> TimeUnit | None:
    """None if time.unit names no unit of time."""
    unit = time_unit(definition.file.time.unit if definition.file.time else "")
    return unit and replace(unit, power=1)


def time_roots(definition: Definition) -> list[Node]:
    """What the solver takes as a rate or a time. An output may weigh deaths by years of life."""
    system, controlled = definition.system, definition.controlled or definition
    measures = dict.fromkeys([*definition.measures.values(), *controlled.measures.values()])
    times = [time for measure in measures for time in measure.parts[1:]]
    times += [cause for event in system.events for cause in event.causes] + [
        *filter(None, [definition.period])
    ]
    # A state that only events move remembers a rate or a time for the equations.
    memories = {x for event in system.events for x in event.changes if system.rates[x] is ZERO}
    values = [*system.initial.items(), *(pair for event in system.events for pair in event.changes.items())]
    inside = [*(value for _, value in values), *(measure.expression for measure in measures)]
    timed = dependants(inside, [TIME])
    times += [
        x.args[1] if x.op == "delay" else x
        for x in in_order(inside)
        if x.op == "delay" or (x.op in TESTS and x in timed)
    ]
    # A bound is in the unit of its control.
    bounded = {
        symbol(name): total([symbol(name), *ends])
        for name, each in controlled.bounds.items()
        if (ends := [end for end in (each.low, each.high) if end.op != "constant"])
    }
    times += substitute(system.rates.values(), bounded) if bounded else []
    return [*system.rates.values(), *times, *(y for x, y in values if x in memories), *definition.influences]
