"""Newton's method in the logs of the states, from many points at once. A state that is 0 stays so."""

import numpy as np

from uqpipe._ode.equilibria.balance import Balance

BALANCED = 1e-11
_ITERATIONS = 60
_LONGEST_STEP = 3.0
_LAST_STEP = 1e-7
# A state this many times greater or smaller than the initial ones is on its way to infinity or to 0.
FAR = 1e22
_SINGULAR = 1e-12


def converge(balance: Balance, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that were reached, and which of them are equilibria."""
    points, found = starts.copy(), np.zeros(len(starts), dtype=bool)
    active = np.arange(len(starts))
    for _ in range(_ITERATIONS):
        residuals, matrices = balance.residuals(points[active])
        sound = np.isfinite(residuals).all(axis=1) & np.isfinite(matrices[..., :-1]).all(axis=(1, 2))
        active, residuals, matrices = active[sound], residuals[sound], matrices[sound, :, :-1]
        if not len(active):
            break
        error = np.abs(residuals).max(axis=1)
        steps = _damped_steps(matrices, residuals, 1e-12 + 1e-2 * np.minimum(error, 1))
        length = np.abs(steps).max(axis=1)
        points[active, :-1] *= np.exp(steps * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None])
        sizes = points[active, :-1] / balance.scale
        lost = ((sizes > FAR) | ((sizes < 1 / FAR) & (sizes > 0))).any(axis=1)
        resting = length < _LAST_STEP
        found[active] = resting & (error < BALANCED) & ~lost
        # Coming to rest far from balance is a least-squares minimum that is no root.
        active = active[~(found[active] | lost | (resting & (error > 1e3 * _LAST_STEP)))]
        if not len(active):
            break
    return points, found


def is_singular(balance: Balance, points: np.ndarray) -> np.ndarray:
    """Whether the equations fail to pin each point down, as in a continuum or on a fold."""
    rows, present = np.arange(len(points)), np.count_nonzero(points[:, :-1], axis=1)

    def weakest(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, strengths, directions = np.linalg.svd(np.nan_to_num(balance.residuals(points)[1][..., :-1]))
        return strengths[rows, present - 1], directions[rows, present - 1]

    strength, direction = weakest(points)
    # Beside a double root the slope is small and changes fast; in a stiff model it is small and steady.
    nudged = points.copy()
    nudged[:, :-1] *= np.exp(10 * _LAST_STEP * direction)
    return (present > 0) & ((strength < _SINGULAR) | (np.abs(weakest(nudged)[0] - strength) > strength / 2))


def _damped_steps(matrices: np.ndarray, residuals: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Levenberg–Marquardt steps by QR; the normal equations would square a stiff model's condition."""
    rows, equations, size = matrices.shape
    stacked = np.zeros((rows, equations + size, size + 1))
    stacked[:, :equations, :size], stacked[:, :equations, size] = matrices, -residuals
    stacked[:, equations:, :size] = damping[:, None, None] * np.eye(size)
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[..., 0]
