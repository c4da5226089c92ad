"""Parameters that move together, as in `b`, `b=p=A1=A2` or `beta=0.1:0.5`, and where a curve on them is 1."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._errors import InputError, did_you_mean
from uqpipe._inputs.arguments import as_number
from uqpipe._inputs.ranges import Parameter, Ranges

Curve = Callable[[np.ndarray], np.ndarray]

# An unbounded distribution is swept between these quantiles.
_TAILS = np.array([0.005, 0.995])


@dataclass(frozen=True)
class Axis:
    """`origin` says where the span is from: given, table or assumed."""

    names: tuple[str, ...]
    low: float
    high: float
    origin: str
    log: bool = False
    whole: bool = False

    @property
    def label(self) -> str:
        return "=".join(self.names)

    def grid(self, points: int) -> np.ndarray:
        values = (np.geomspace if self.log else np.linspace)(self.low, self.high, points)
        # Rounding makes 0.3 of 0.30000000000000004, so that a row can be looked up by its value.
        return np.unique([round(value) if self.whole else float(f"{value:.14g}") for value in values]).astype(
            float
        )


def read_axis(model: str, ranges: Ranges, text: str, option: str) -> Axis:
    if not isinstance(text, str):
        raise InputError(
            f'{option} takes text such as "beta" or "beta=0.1:0.5", not a {type(text).__name__}.'
        )
    parts = [part.strip() for part in text.split("=")]
    span = parts.pop().split(":") if len(parts) > 1 and ":" in parts[-1] else None
    known = ranges.names
    for name in parts:
        if name not in known:
            raise InputError(
                f'{option} "{text}": "{name}" is not a parameter of {model}.{did_you_mean(name, known)} '
                "Write NAME, NAME=LOW:HIGH, or NAME=NAME to move several together."
            )
    rows = [ranges[name] for name in dict.fromkeys(parts)]
    names, ranged = tuple(row.name for row in rows), [row for row in rows if not row.fixed]
    example = f"{'='.join(names)}=LOW:HIGH"
    if span is not None:
        if len(span) != 2:
            raise InputError(f'{option} "{text}" has more than two ends. Write {example}.')
        (low, high), origin = (as_number(f'{option} "{text}"', end) for end in span), "given"
    elif ranged:
        lows, highs = zip(*map(_span, ranged), strict=True)
        low, high, origin = max(lows), min(highs), "table"
    else:
        (low, high), origin = sorted([0.5 * rows[0].baseline, 1.5 * rows[0].baseline]), "assumed"
    if not 1e-9 * abs(high) < high - low < math.inf:
        problem = {
            "given": "does not rise from its first end to its second",
            "table": "names parameters whose ranges do not overlap",
            "assumed": "has no range in the table, and a baseline of 0",
        }
        raise InputError(f'{option} "{text}" {problem[origin]}. Write {example}.')
    is_log = low > 0 and all(row.distribution == "loguniform" for row in rows)
    return Axis(names, low, high, origin, is_log, any(row.integer for row in rows))


def _span(row: Parameter) -> tuple[float, float]:
    low, high = np.where(np.isfinite(row.support), row.support, row.ppf(_TAILS)).tolist()
    return low, high


def moved_inputs(values: Mapping[str, float], moved: Sequence[str], to: np.ndarray) -> dict[str, np.ndarray]:
    return {name: to if name in moved else np.full(len(to), value) for name, value in values.items()}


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
