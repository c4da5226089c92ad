"""The errors against one parameter, and their order in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._errors import InputError
from uqpipe._inputs.axis import Axis, moved_inputs
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction.composite import SOLUTIONS, Distances, composite_of
from uqpipe._ode.reduction.reduction import Reduction

_DECADES, _MOST_POINTS = 2, 41


@dataclass(frozen=True)
class Convergence:
    """`orders`, of the shape (SOLUTIONS, states), are the slopes in the logs at the end that is the limit.

    That is where the fast states are fastest or, if their speed stays the same, where the error is least.
    """

    grid: np.ndarray
    distances: Distances
    orders: np.ndarray
    is_rising: bool


def around(value: float, name: str) -> np.ndarray:
    if value <= 0:
        raise InputError(f"{name} is {value:g}, and an order is taken on a log scale. Give {name}=LOW:HIGH.")
    return Axis((name,), value / 10**_DECADES, value * 10**_DECADES, "assumed", log=True).grid(
        4 * _DECADES + 1
    )


def grid_along(axis: Axis, baseline: Mapping[str, float]) -> np.ndarray:
    """Two points to a factor of ten. A table's range is too narrow to show an order, and is not used."""
    if axis.origin != "given":
        return around(baseline[axis.names[0]], axis.label)
    if axis.low <= 0:
        raise InputError(
            f"--along starts at {axis.low:g}, and an order is taken on a log scale. Start above 0."
        )
    count = round(2 * (math.log10(axis.high) - math.log10(axis.low))) + 1
    return Axis(axis.names, axis.low, axis.high, "given", log=True).grid(min(max(count, 5), _MOST_POINTS))


def convergence(
    reduction: Reduction, values: Mapping[str, float], names: Sequence[str], grid: np.ndarray
) -> Convergence:
    found = composite_of(reduction).distances(*values_of(moved_inputs(values, names, grid)))
    errors, sizes = found.table[:, : len(SOLUTIONS)], found.table[:, len(SOLUTIONS)]
    orders, is_rising = np.full(errors.shape[1:], np.nan), False
    if len(solved := [row for row in range(len(grid)) if row not in found.reasons]) > 1:
        ends = [solved[0], solved[-1]]
        pulls = found.pull.weakest[ends]
        worst = (errors[ends, 0] / np.where(sizes[ends] > 0, sizes[ends], 1)).max(axis=1)
        is_rising = bool(pulls[1] > pulls[0] if pulls.max() > 2 * pulls.min() else worst[1] < worst[0])
    for place in np.ndindex(orders.shape):
        known = np.flatnonzero(errors[:, *place] > 0)
        if len(pair := known[-2:] if is_rising else known[:2]) == 2:
            orders[place] = (np.diff(np.log(errors[pair, *place])) / np.diff(np.log(grid[pair]))).item()
    return Convergence(grid, found, orders, is_rising)
