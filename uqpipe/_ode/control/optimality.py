"""How far a path is from the optimum of the model itself, interval by interval."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from uqpipe._ode.control.collocation import Iterate, to_times
from uqpipe._ode.control.mesh import FLOW
from uqpipe._ode.control.pieces import Pieces

# Each control is tried at these shares of its range, and with so few controls each corner is tried too.
_TRIED = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0)
_MOST_FOR_CORNERS = 4
# A control this near a bound, and pressed against it, is there but for the barrier.
_TOUCHING = 1e-4


@dataclass(frozen=True, eq=False)
class Shortfall:
    """By Pontryagin's principle the controls minimise the Hamiltonian at all times.

    `gaps` is its excess over its minimum, integrated over each interval. To first order, their sum is all
    that other controls could gain. `misses` is how far each control is from a minimum that is curved.
    `best` has the controls that give the least Hamiltonian at the mesh's times, where they gain at `rates`.
    """

    gaps: np.ndarray
    misses: np.ndarray
    best: np.ndarray
    rates: np.ndarray


def shortfall(path: Iterate, negligible: float) -> Shortfall:
    """A miss does not count if it would cost a `negligible` amount over the whole span."""
    mesh, collocation = path.mesh, path.collocation
    own, rates, free = mesh.at_stages(path.controls), path.rates(0), path.controls.shape[1]

    def gain(controls: np.ndarray) -> np.ndarray:
        other = collocation.rates(0, mesh, path.widths, path.stages, controls)
        return np.nan_to_num(((rates - other) * path.weights).sum(axis=2), posinf=0)

    curvature = path.curvatures
    nearest = np.where(curvature > 0, np.clip(own - path.slopes / curvature, 0, 1), own)
    gains, best, misses = np.zeros(own.shape), own.copy(), np.zeros(own.shape)
    floor = negligible * mesh.tableaux[:, 2] / mesh.times[-1]
    for k in range(free):
        for value in (nearest[..., k], *_TRIED):
            found = gain(np.where(np.arange(free) == k, np.asarray(value)[..., None], own))
            if np.ndim(value):
                misses[..., k] = np.where(found > floor, abs(value - own[..., k]), 0)
            best[..., k] = np.where(found > gains[..., k], value, best[..., k])
            gains[..., k] = np.maximum(found, gains[..., k])
    gaps = gains.sum(axis=2)
    for corner in product((0.0, 1.0), repeat=free) if 1 < free <= _MOST_FOR_CORNERS else ():
        found = gain(np.broadcast_to(corner, own.shape))
        best[found > gaps], gaps = corner, np.maximum(found, gaps)
    density = np.nan_to_num(gaps / mesh.tableaux[:, 2], posinf=0)
    at_times = (np.concatenate([each[:1, 0], each[:, 2]]) for each in (best, density))
    return Shortfall(gaps.sum(axis=1), misses.max(axis=1), *at_times)


def solver_errors(path: Iterate, pieces: Pieces, rtol: float) -> np.ndarray:
    """At each interval's end, the ordinary solver's state less the path's, both from the same start."""
    mesh, collocation = path.mesh, path.collocation
    rows, controls = np.flatnonzero(mesh.kinds == FLOW), collocation.with_resting(path.controls)
    starts, ends = collocation.starts(path.stages)[rows], (controls[rows], controls[rows + 1])
    found = pieces.flow(mesh.times[rows], mesh.lengths[rows], starts, ends, path.widths, rtol)
    errors = np.zeros((len(mesh), collocation.size))
    errors[rows] = found[:, 2] - path.stages[rows, 2]
    return errors


def without_barrier(path: Iterate) -> np.ndarray:
    """The controls, with those that only the barrier holds off a bound put on it."""
    controls, slope, curvature = path.controls, path.gradient, to_times(path.curvatures).clip(0) / 2
    is_low = (controls < _TOUCHING) & (slope >= curvature * controls)
    is_high = (1 - controls < _TOUCHING) & (-slope >= curvature * (1 - controls))
    return np.select([is_low, is_high], [0.0, 1.0], controls)
