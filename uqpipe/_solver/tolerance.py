"""How accurately to solve."""

from dataclasses import dataclass

import numpy as np

# Products of two such numbers are still ordinary floats.
_LEAST = 1e-150


@dataclass(frozen=True)
class Tolerance:
    """With no `atol`, vanishing groups are followed in relative terms however small they become."""

    rtol: float = 1e-6
    atol: float | None = None

    def tighter(self, rtol: float) -> "Tolerance":
        rtol = min(rtol, self.rtol)
        return Tolerance(rtol, self.atol and self.atol * rtol / self.rtol)

    @property
    def default_atol(self) -> float:
        return 1e-6 * max(self.rtol, 1e-9)

    def absolute(self, initial: np.ndarray) -> tuple[np.ndarray | float, float]:
        """For these initial states, the absolute tolerance of ordinary states and of vanishing groups."""
        if self.atol:
            return self.atol, self.atol
        size = np.abs(initial).max(axis=1, initial=0)
        return self.default_atol * np.where((size > 0) & (size < 1), size, 1), _LEAST
