"""The controls' bounds as numbers, and the value that a control has when nothing moves it."""

from collections.abc import Mapping, Sequence

import numpy as np

from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import Node, symbols_in
from uqpipe._expressions.numeric import Formula
from uqpipe._inputs.ranges import Ranges
from uqpipe._inputs.ranges.editing import with_rows
from uqpipe._inputs.ranges.parameter import Parameter
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.trial_rows import values_of


def with_resting_controls(definition: Definition, ranges: Ranges) -> tuple[Ranges, list[str]]:
    """The table with a fixed row, at its lower bound, for each control that has none; and warnings."""
    rows, warnings, varied = [], [], {row.name for row in ranges.varied}
    for name, bounds in definition.bounds.items():
        if name in ranges.names:
            continue
        needed = [each.value for each in symbols_in([bounds.low])]
        others = [x for x in definition.uses if x not in needed]
        definition.require([*ranges.names, *others], f"a row of {ranges.origin or 'a table'}")
        (low,) = _numbers(definition, name, [bounds.low], ranges.baseline)
        rows.append(Parameter(name, low, description="a control, which rests at its lower bound"))
        if moving := [x for x in needed if x in varied]:
            warnings.append(
                f"The control {name} rests at {low:g}, its lower bound at the baseline, and does not follow "
                f"{', '.join(moving)} over the ranges. To vary it, give {name} a row."
            )
    return with_rows(ranges, [*ranges.parameters, *rows]), warnings


def bounds_at(definition: Definition, baseline: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    found = {}
    for name, bounds in definition.bounds.items():
        low, high = _numbers(definition, name, [bounds.low, bounds.high], baseline)
        found[name] = low, high
        if low > high:
            problem = f"has a lower bound of {low:g}, above its upper bound of {high:g}"
            raise definition.source.error(("control", "bounds", bounds.key), problem, "Give the lower first.")
    return found


def _numbers(
    definition: Definition, name: str, nodes: Sequence[Node], baseline: Mapping[str, float]
) -> list[float]:
    numbers = Formula(nodes).table(*values_of(repeated(baseline)))[0]
    if not np.isfinite(numbers).all():
        place = ("control", "bounds", definition.bounds[name].key)
        raise definition.source.error(place, "is not finite at the baseline", "Look for a division by zero.")
    return numbers.tolist()
