"""How accurately to solve."""

from dataclasses import dataclass

import numpy as np

from uqpipe._expressions.numeric import Values
from uqpipe._ode.solver.program import slot

# Given with the parameters, so that one kernel serves every tolerance. FLOOR is the size down to which a
# dwindling state keeps its relative accuracy.
_SETTINGS = [slot(name) for name in ("rtol", "atol", "floor", "max_step", "step_limit")]
RTOL, ATOL, FLOOR, MAX_STEP, STEP_LIMIT = _SETTINGS
# At the default tolerance, a state keeps its relative accuracy down to where the product of two such is
# still an ordinary float. A tighter one follows it further, which cures, or shows up, a deeper trough.
_FLOOR_POWERS = {-10: -290, -6: -150}


def with_settings(values: Values, rows: int, *settings: np.ndarray | float) -> Values:
    """The `values` with RTOL, ATOL, FLOOR, MAX_STEP and STEP_LIMIT, in that order, for each row."""
    columns = (np.broadcast_to(np.float64(x), rows) for x in settings)
    return {**values, **dict(zip(_SETTINGS, columns, strict=True))}


@dataclass(frozen=True)
class Tolerance:
    """With no `atol`, a state that dwindles is followed in relative terms."""

    rtol: float = 1e-6
    atol: float | None = None

    def tighter(self, rtol: float) -> "Tolerance":
        rtol = min(rtol, self.rtol)
        return Tolerance(rtol, self.atol and self.atol * rtol / self.rtol)

    @property
    def default_atol(self) -> float:
        return 1e-6 * max(self.rtol, 1e-9)

    def absolute(self, initial: np.ndarray) -> tuple[np.ndarray | float, float]:
        """From the initial states, the absolute tolerance of a state that fills up, and of one that falls."""
        if self.atol:
            return self.atol, self.atol
        size = np.abs(initial).max(axis=1, initial=0)
        power = np.interp(np.log10(self.rtol), list(_FLOOR_POWERS), list(_FLOOR_POWERS.values()))
        return self.default_atol * np.where((size > 0) & (size < 1), size, 1), 10.0 ** round(power)
