"""Newton's method on the controls, which a logarithmic barrier keeps within their bounds.

The step takes exact second derivatives, and time in proportion to the mesh, by Riccati's recursion. That also
shows when the Hessian is not positive, and the step is then damped until it is.
"""

from itertools import product

import numpy as np
from scipy.linalg.lapack import dposv

from uqpipe._ode.control.collocation import Iterate, recurrence
from uqpipe._ode.control.mesh import POINTS

_MOST_STEPS, _MOST_HALVINGS, _MOST_DAMPINGS = 60, 12, 40
# One step takes a control no nearer to its bound than this share of the way that was left.
_KEPT = 0.005
_BARRIER_FALL = 20
# A change of a control by this share of its range is no small step.
_FAR = 0.2
# On a singular arc the objective hardly feels a control that rings from one time to the next. A spring
# between them stops that. This is its stiffness in barriers, which costs less than the error aimed at.
_SPRING = 100
# The share of the objective's size that is rounding.
_NOISE = 1e-12


def descend(path: Iterate, barrier: float, least: float, size: float) -> tuple[Iterate, bool]:
    """The path at the `least` barrier, and whether it got there. `size` is that of the objective's terms."""
    shares, damping = np.maximum(path.mesh.shares, 1e-30)[:, None], 0.0
    springs = _SPRING * least * np.outer(path.mesh.lengths > 0, path.is_linear)
    for _ in range(_MOST_STEPS):
        model = _Quadratic(path, springs)
        while True:
            step, gain, damping = _damped_step(model, shares, barrier, damping / 4)
            if not np.isfinite(gain):
                return path, False
            is_centred = gain < max(barrier / 2, _NOISE * size)
            if barrier <= least or not is_centred:
                break
            barrier = max(barrier / _BARRIER_FALL, least)
        found, length = _line_search(path, step, barrier * shares, springs, gain, _NOISE * size)
        if is_centred or not found:
            return found or path, is_centred
        path = found
        if length < 0.2:
            damping = 4 * max(4 * damping, gain / length / (shares * step**2).sum())
    return path, False


def leap(path: Iterate, targets: np.ndarray, gains: np.ndarray, least_gain: float) -> Iterate | None:
    """A better path, with the controls put at their `targets` at the times with the greatest `gains`.

    Where the Hamiltonian has several minima, Newton's method keeps each time in the one that it is in.
    """
    targets = targets.clip(_KEPT**3, 1 - _KEPT**3)
    order = np.argsort(-gains, kind="stable")
    order = order[(abs(targets - path.controls).max(axis=1) > _FAR)[order] & (gains[order] > 0)]
    while len(order):
        controls = path.controls.copy()
        controls[order] = targets[order]
        if (found := _with(path, controls)) and found.objective < path.objective - least_gain:
            return found
        order = order[: len(order) // 2]
    return None


def _with(path: Iterate, controls: np.ndarray) -> Iterate | None:
    change = controls - path.controls
    expected = path.passed_on(path.by_controls @ np.hstack([change[:-1], change[1:]])[..., None])
    return path.moved(controls, path.stages + expected).solved(path)


def _damped_step(
    model: "_Quadratic", shares: np.ndarray, barrier: float, damping: float
) -> tuple[np.ndarray, float, float]:
    """The step, the fall that its slope promises, and the damping that it took."""
    below, above = model.path.controls, 1 - model.path.controls
    slope = model.gradient / shares
    gradient = shares * (slope - barrier / below + barrier / above)
    # These are the bounds' multipliers. Taken from the slope, they stay right as the barrier falls.
    lower = np.maximum(slope + barrier / above, barrier / below)
    upper = np.maximum(barrier / below - slope, barrier / above)
    damping *= damping > barrier / 100
    for _ in range(_MOST_DAMPINGS):
        step = model.step(gradient, shares * (lower / below + upper / above + damping))
        if step is not None:
            return step, -float((gradient * step).sum()), damping
        damping = max(8 * damping, 10 * barrier)
    return gradient, np.nan, damping


def _line_search(
    path: Iterate, step: np.ndarray, barriers: np.ndarray, springs: np.ndarray, gain: float, noise: float
) -> tuple[Iterate | None, float]:
    def merit(each: Iterate) -> float:
        walls = barriers * (np.log(each.controls) + np.log1p(-each.controls))
        return each.objective - walls.sum() + (springs * np.diff(each.controls, axis=0) ** 2).sum() / 2

    old, length = path.controls, 1.0
    lowest, highest = _KEPT * old, np.minimum(1 - _KEPT * (1 - old), 1 - 1e-15)
    room = 1 / max((step / (lowest - old)).max(), (step / np.maximum(highest - old, 1e-15)).max(), 1e-300)
    for _ in range(_MOST_HALVINGS):
        found = _with(path, np.clip(old + length * step, lowest, highest))
        if found and merit(found) <= merit(path) - 1e-4 * min(length, room) * gain + noise:
            return found, length
        length = max(length / 3, room) if length > 1.5 * room else length / 3
    return None, 0.0


class _Quadratic:
    """The objective to second order.

    An interval's variables are the changes of its first state and controls, then 1, then its last controls.
    """

    def __init__(self, path: Iterate, springs: np.ndarray) -> None:
        self.path, pulls = path, springs * np.diff(path.controls, axis=0)
        self.gradient = path.gradient - np.diff(pulls, axis=0, prepend=0, append=0)
        count, size, free = len(path.mesh), path.collocation.size, path.controls.shape[1]
        one = self._one = size + free
        inner = np.zeros((count, 3, one, one + 1 + free))
        inner[:, :, :size, :size] = path.by_start.reshape(count, 3, size, size)
        moved = path.by_controls.reshape(count, 3, size, 2 * free)
        inner[:, :, :size, size:one], inner[:, :, :size, one + 1 :] = moved[..., :free], moved[..., free:]
        inner[:, :, size:, size:one] = (1 - POINTS[:, None, None]) * np.eye(free)
        inner[:, :, size:, one + 1 :] = POINTS[:, None, None] * np.eye(free)
        flat = (count, 3 * one, -1)
        self._costs = inner.reshape(flat).mT @ (path.hessians @ inner).reshape(flat)
        ends = size + np.arange(free), one + 1 + np.arange(free)
        for row, column in product(ends, ends):
            self._costs[:, row, column] += springs if row is column else -springs
        self._moves = np.zeros((count, one + 1, one + 1 + free))
        self._moves[:, :one], self._moves[:, one, one] = inner[:, 2], 1
        self._last = np.zeros((one + 1, one + 1))
        self._last[:size, :size] = path.collocation.objective(2, path.widths, path.stages[-1, 2])

    def step(self, gradient: np.ndarray, diagonal: np.ndarray) -> np.ndarray | None:
        """The controls' change to its minimum, with more on the Hessian's `diagonal`; None if it has none."""
        one, free = self._one, gradient.shape[1]
        known, costs, places = one + 1, self._costs.copy(), one + 1 + np.arange(free)
        costs[:, places, places] += diagonal[1:]
        costs[:, one, known:] = costs[:, known:, one] = gradient[1:]
        to_go, gains = self._last, []
        for move, cost in zip(self._moves[::-1], costs[::-1], strict=True):
            cost += move.T.dot(to_go.dot(move))
            across = cost[known:, :known]
            _, gain, failed = dposv(cost[known:, known:], across)
            if failed:
                return None
            to_go = cost[:known, :known] - across.T.dot(gain)
            to_go = (to_go + to_go.T) * 0.5
            gains.append(gain)
        first = slice(one - free, one)
        _, change, failed = dposv(to_go[first, first] + np.diag(diagonal[0]), to_go[first, one] + gradient[0])
        if failed:
            return None
        closed = self._moves[..., :known] - self._moves[..., known:] @ np.array(gains[::-1])
        start = np.concatenate([np.zeros(one - free), -change, [1]])
        return recurrence(closed, np.zeros(closed.shape[:2]), start)[:, first]
