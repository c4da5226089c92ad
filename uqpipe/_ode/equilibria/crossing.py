"""R0 as some parameters move together, and where it is 1."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from uqpipe._ode.language.next_generation import NextGeneration
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.r0.threshold import reproduction_number

Curve = Callable[[np.ndarray], np.ndarray]


def moved_inputs(values: Mapping[str, float], moved: Sequence[str], to: np.ndarray) -> dict[str, np.ndarray]:
    return {name: to if name in moved else np.full(len(to), value) for name, value in values.items()}


def r0_curve(derived: NextGeneration, values: Mapping[str, float], moved: Sequence[str]) -> Curve:
    r0 = reproduction_number(derived)
    return lambda to: r0(*values_of(moved_inputs(values, moved, to)))[0]


def crossings(curve: Curve, grid: np.ndarray, heights: np.ndarray) -> list[float]:
    """Where the curve passes or jumps through 1, given its `heights` on a rising grid."""
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return float(curve(np.array([value]))[0] - 1)

    sides = np.sign(heights - 1)
    # A stretch on which the curve is 1 throughout counts by its ends.
    level = np.pad(sides == 0, 1, mode="edge")
    found = grid[level[1:-1] & ~(level[:-2] & level[2:])].tolist()
    for place in np.flatnonzero(sides[:-1] * sides[1:] < 0):
        low, high = grid[place : place + 2]
        try:
            found.append(brentq(excess, low, high, xtol=1e-13 * (high - low), rtol=1e-14))
        except (ValueError, RuntimeError):
            # The curve is undefined between the two, or an end is within round-off of 1.
            found += [end for end in (low, high) if abs(excess(end)) < 1e-6][:1]
    return sorted(found)
