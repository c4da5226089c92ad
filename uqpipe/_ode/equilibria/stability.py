"""What the eigenvalues at an equilibrium say."""

from dataclasses import dataclass

import numpy as np

from uqpipe._ode.equilibria.balance import Balance
from uqpipe._ode.equilibria.sliding import Sliding

# A real part below this share of the fastest rate cannot be told from 0.
_ZERO = 1e-12
# A repeated 0 comes out as large as the square root of that.
_BLURRED_ZERO = 1e-6


@dataclass(frozen=True)
class Spectrum:
    """`eigenvalues` run from the greatest real part down, and `growing` counts those above 0."""

    eigenvalues: np.ndarray
    stability: str
    growing: int


def spectrum_at(balance: Balance, point: np.ndarray, *, singular: bool = False) -> Spectrum:
    """`singular` says that one eigenvalue is known to be 0."""
    if isinstance(balance, Sliding):
        matrix, speed, repels = balance.motion(point)
    else:
        (matrix, speed), repels = balance.jacobian(point), False
        matrix = balance.within_totals(matrix) if np.isfinite(matrix).all() else matrix
    if not np.isfinite(matrix).all():
        return Spectrum(np.empty(0, dtype=complex), "undetermined", 0)
    roots = np.linalg.eigvals(matrix).astype(complex)
    roots = roots[np.lexsort((-roots.imag, -roots.real))]
    zero = (_BLURRED_ZERO if singular else _ZERO) * np.abs(roots).max(initial=speed)
    if (growing := int((roots.real > zero).sum())) or repels:
        return Spectrum(roots, "unstable", growing)
    return Spectrum(roots, "non-hyperbolic" if singular or (roots.real >= -zero).any() else "stable", 0)
