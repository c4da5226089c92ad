"""Whether the true solution rests where the steps came to rest."""

import numpy as np

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import maximum, substitute, symbols_in
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.sizes import term_sizes
from uqpipe._ode.solver.problem import Problem


class RestingPoint:
    def __init__(self, problem: Problem) -> None:
        own = problem.own
        self._jacobian = jacobian(list(problem.rates.values()), list(problem.rates))
        self._entries = Formula(list(self._jacobian.values()))
        diagonal = [entry for (i, j), entry in self._jacobian.items() if i == j < len(own)]
        self._terms = Formula(term_sizes(diagonal, symbols_in(diagonal)))
        self._pins = np.array([switch.order == 1 for switch in problem.sliders])
        self.sliding = Formula([switch.sliding for switch in problem.sliders])
        at_zero = {state: maximum(state, 0) for state in own}
        self._rates_at_zero = Formula(substitute([problem.rates[state] for state in own], at_zero))

    def stability(self, values: Values, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that do not attract, and those with other equilibria beside them.

        Long implicit steps can come to rest on an equilibrium that the true solution leaves or circles.
        """
        rows, size = present.shape
        sliding = self.sliding.table(values, rows)
        moving = np.hstack([present, sliding > 0])
        matrices = np.zeros((rows, moving.shape[1], moving.shape[1]))
        for (i, j), entry in zip(self._jacobian, self._entries(values), strict=True):
            # A state that never left zero, such as a strain that was not introduced, cannot invade.
            matrices[:, i, j] = np.where(moving[:, i] & moving[:, j] & np.isfinite(entry), entry, 0)
        if sliding.any():  # the share of a switch that slides follows the states at once
            own, shares = slice(size), slice(size, None)
            following = np.linalg.pinv(matrices[:, shares, shares]) @ matrices[:, shares, own]
            matrices[:, own, own] -= matrices[:, own, shares] @ following
        roots = np.linalg.eigvals(matrices[:, :size, :size])
        # Where births balance deaths, every root may be the rounding of those two.
        terms = 1e-3 * np.nan_to_num(self._terms.table(values, rows), posinf=0)
        scale = np.hstack([np.abs(roots), terms]).max(axis=1, keepdims=True, initial=0)
        # A repeated zero eigenvalue comes out as a pair of the size of the square root of rounding.
        level = np.abs(roots) <= 1e-7 * scale
        unstable = (~level & (roots.real > -1e-12 * scale)).any(axis=1)
        pinned = sliding @ self._pins
        return unstable, (np.abs(roots) <= 1e-12 * scale).sum(axis=1) > (~present).sum(axis=1) + pinned

    def is_stray(self, values: Values, crossed: np.ndarray) -> np.ndarray:
        """The rows in which states have `crossed` below 0, although no rate would take them across."""
        pushed = self._rates_at_zero.table(values, len(crossed)) < 0
        return crossed.any(axis=1) & ~(crossed & pushed).any(axis=1)
