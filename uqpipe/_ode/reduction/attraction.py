"""Tikhonov's two conditions: the steady state attracts all along the reduced solution, and from the start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ONE, ZERO, Node, substitute, symbol, total
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._ode.language.effective import moving_parts
from uqpipe._ode.language.system import TIME, Measure
from uqpipe._ode.reduction.reduction import Reduction
from uqpipe._ode.reduction.totals import weighted
from uqpipe._ode.solver.tolerance import Tolerance
from uqpipe._ode.solver.trajectories import Trajectories

_TIMES = 401
_TOLERANCE = Tolerance(1e-8)
# A real part above this share of a block's largest entry cannot be told from 0.
_ZERO = 1e-13
# The layer is followed for so many of its time constants, and must then be this near.
_SETTLING, _ARRIVED = 1e4, 1e-5
_SPAN = symbol("layer span")
_MOST_NUMBERS = 4_000_000

REPELS = "does not attract"
MEETS = "gives way to another branch"
ENDS = "cannot be followed to the end"
MISSED = "is not where the initial values of the fast states lead"


@dataclass(frozen=True)
class Pull:
    """The slowest rate of return to the steady state, at the `start` and at its `weakest`, for each row.

    A row in `faults` has one of the phrases above, which reads on from "the quasi-steady state", and details.
    """

    start: np.ndarray
    weakest: np.ndarray
    faults: dict[int, tuple[str, str]]


class Attraction:
    """A state that is a block of the Jacobian alone is watched at all times, and a larger block on a grid."""

    def __init__(self, reduction: Reduction) -> None:
        self._system = system = replace(reduction.reduced.system, points=_TIMES)
        self._fast, self._blocks = reduction.fast, list(_blocks(reduction))
        entries = [entry for block in self._blocks for row in block for entry in row]
        entries += reduction.switches
        parts = moving_parts(total([*entries, TIME]), [TIME, *system.rates])
        self._series = {node: Measure("series", node) for node in (*parts, *system.rates)}
        self._entries = Formula(entries, given=parts)
        self._size = len(entries) + len(self._series)

        def moves(node: Node) -> bool:
            return bool(moving_parts(node, [TIME, *system.rates]))

        self._alone = [block[0][0] for block in self._blocks if len(block) == 1 and moves(block[0][0])]
        self._switches = {x: k for k, x in enumerate(reduction.switches) if moves(x)}
        peaked = [*self._alone, *self._switches, *(-each for each in self._switches)]
        peaks = [Measure(kind, x) for x in peaked for kind in ("peak", "peak_time")]  # type: ignore[arg-type]
        self._outer = Trajectories(system, [*self._series.values(), *peaks])
        layer = reduction.layer
        layer = replace(layer, rates={state: _SPAN * rate for state, rate in layer.rates.items()}, end=1.0)
        self._arrivals = [Measure("at", state, ONE) for state in layer.rates]
        self._layer = Trajectories(layer, self._arrivals)
        self._ends = Formula([*layer.initial.values(), *reduction.frozen(reduction.steady.values())])

    def __call__(self, values: Values, rows: int) -> Pull:
        most = 1 + _MOST_NUMBERS // (self._size * _TIMES)
        slabs = [range(first, min(first + most, rows)) for first in range(0, rows, most)]
        pulls = [self._along(take(values, slab), len(slab)) for slab in slabs]
        faults = {slab[k]: x for slab, pull in zip(slabs, pulls, strict=True) for k, x in pull.faults.items()}
        start, weakest = np.hstack([x.start for x in pulls]), np.hstack([x.weakest for x in pulls])
        if sound := [row for row in range(rows) if row not in faults]:
            missed = self._missed({**take(values, sound), _SPAN: _SETTLING / start[sound]}, len(sound))
            faults |= {sound[row]: (MISSED, details) for row, details in missed}
        return Pull(start, weakest, faults)

    def _along(self, values: Values, rows: int) -> Pull:
        solution, origin = self._outer.solve(values, rows, _TOLERANCE, retry=False), self._system.start
        found = {node: column[:, None] for node, column in values.items()}
        entries = iter(self._entries(found | {x: solution.values[y] for x, y in self._series.items()}))
        growth = np.full((rows, _TIMES), -np.inf)
        for block in self._blocks:
            cells = np.broadcast_arrays(*(np.atleast_2d(next(entries)) for _ in range(len(block) ** 2)))
            growth = np.maximum(growth, _growth(np.stack(cells, axis=-1), len(block)))
        faults = {row: (ENDS, f"in the reduced model {why}") for row, why in solution.reasons.items()}

        def peak(node: Node) -> tuple[np.ndarray, np.ndarray]:
            height, time = (solution.values[Measure(kind, node)] for kind in ("peak", "peak_time"))  # type: ignore[arg-type]
            return height[:, 0], origin + time[:, 0]

        worst = growth.max(axis=1)
        signs = [np.sign(each) for each in entries]
        for switch, k in self._switches.items():
            (high, first), (low, second) = peak(switch), peak(-switch)
            for row in np.flatnonzero((high >= 0) & (low >= 0)).tolist():
                turns = np.flatnonzero(signs[k][row] != signs[k][row, 0])
                time = origin + self._system.times[turns[0]] if len(turns) else max(first[row], second[row])
                faults[row] = MEETS, f"that is near t = {time:.6g}"
        for height, time in map(peak, self._alone):
            worst = np.fmax(worst, height)
            for row in np.flatnonzero(height >= 0).tolist():
                faults.setdefault(row, (REPELS, _departure(time[row], height[row])))
        for row in np.flatnonzero(~(growth < 0).all(axis=1)).tolist():
            at = int(np.argmin(growth[row] < 0))
            time = origin + self._system.times[at]
            if growth[row, at] >= 0:
                faults[row] = REPELS, _departure(time, growth[row, at])
            elif at == 0 or row not in faults:
                faults[row] = ENDS, f"it or its rate of attraction has no finite value at t = {time:.6g}"
        return Pull(-growth[:, 0], -worst, faults)

    def _missed(self, values: Values, rows: int) -> Iterator[tuple[int, str]]:
        solution = self._layer.solve(values, rows, _TOLERANCE, retry=False)
        reached = np.hstack([solution.values[each] for each in self._arrivals])
        initial, steady = np.hsplit(self._ends.table(values, rows), 2)
        sizes = np.maximum(np.abs(initial), np.abs(steady))
        near = np.abs(reached - steady) <= _ARRIVED * (sizes + _ARRIVED * sizes.max(axis=1, keepdims=True))
        for row in np.flatnonzero(~near.all(axis=1)).tolist():
            k = int(np.argmin(near[row]))
            fate = f"goes to {reached[row, k]:.6g}" if np.isfinite(reached[row, k]) else "does not settle"
            name = self._fast[k].value
            yield row, f"it has {name} = {steady[row, k]:.6g}, but from {initial[row, k]:.6g} {name} {fate}"


def _departure(time: float, rate: float) -> str:
    return f"at t = {time:.6g}, a small departure from it " + (
        f"grows at the rate {rate:.4g}" if rate > 0 else "does not die away"
    )


def _blocks(reduction: Reduction) -> Iterator[Sequence[Sequence[Node]]]:
    """The diagonal blocks of the fast states' Jacobian at the steady state, within their conserved totals."""
    system = reduction.full.system
    bound = {
        first: weighted(weights, system.initial) - weighted(dict(list(weights.items())[1:]))
        for weights in reduction.conserved
        for first in list(weights)[:1]
    }
    free = [state for state in reduction.fast if state not in bound]
    slopes = jacobian(substitute([system.rates[state] for state in free], bound), free)
    entries = dict(zip(slopes, substitute(slopes.values(), reduction.steady), strict=True))
    pattern = np.array(
        [[entries.get((i, j), ZERO) is not ZERO for j in range(len(free))] for i in range(len(free))]
    )
    count, labels = connected_components(pattern, connection="strong")
    for members in (np.flatnonzero(labels == label).tolist() for label in range(count)):
        yield [[entries.get((i, j), ZERO) for j in members] for i in members]


def _growth(cells: np.ndarray, size: int) -> np.ndarray:
    """The largest real part of an eigenvalue, for matrices that lie flat along the last axis."""
    known = np.isfinite(cells).all(axis=-1)
    if size == 1:
        return np.where(known, cells[..., 0], np.nan)
    matrices = np.where(known[..., None], cells, 0).reshape(*known.shape, size, size)
    largest = np.linalg.eigvals(matrices).real.max(axis=-1)
    is_zero = np.abs(largest) <= _ZERO * np.abs(matrices).max(axis=(-2, -1))
    return np.where(known, np.where(is_zero, 0, largest), np.nan)
