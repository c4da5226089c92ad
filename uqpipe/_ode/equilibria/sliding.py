"""Equilibria on a threshold, where a rate that jumps is on for just the share of time that balances it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import null_space

from uqpipe._expressions.graph import ONE, ZERO, Node, constant, dependants, in_order, substitute, symbol
from uqpipe._expressions.operators import ORDERED
from uqpipe._ode.equilibria.balance import Balance
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.solver.surfaces import Surface, differ_on

# The odds that the test is true, times the size of the states, so that it is searched for as they are.
_ODDS = symbol("[odds]")
_NO_PULL = 1e-12
# The tests of one threshold, and whether each is true on the same side as the first.
_Tests = dict[Node, bool]


class Sliding(Balance):
    """The odds are a last state, whose inflow and outflow are the two sides of the test."""

    def __init__(
        self,
        definition: Definition,
        values: Mapping[str, float],
        moved: Sequence[str],
        trials: Sequence[float],
        tests: _Tests,
        size: float,
    ) -> None:
        self._tests, self._size = tests, size
        super().__init__(definition, values, moved, trials)

    def _extended(self, rates: dict[Node, Node], initial: list[Node]) -> tuple[dict[Node, Node], list[Node]]:
        low, high = next(iter(self._tests)).args
        blended = [
            on if on is off else (_ODDS * on + self._size * off) / (_ODDS + self._size)
            for on, off in _sides(list(rates.values()), self._tests)
        ]
        return dict(zip(rates, blended, strict=True)) | {_ODDS: high - low}, [*initial, constant(self._size)]

    def motion(self, point: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """The Jacobian within the threshold and the totals, the fastest rate, and if both sides push away.

        The Jacobian is NaN if the switch does not act on the gap at once, as through a latent stage.
        """
        matrix, speed = self.jacobian(point)
        own, push, normal = matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1]
        pull = normal @ push
        if not (np.isfinite(matrix).all() and abs(pull) > _NO_PULL * (np.abs(normal) @ np.abs(push))):
            return np.full_like(own, np.nan), speed, False
        within = null_space(np.vstack([self.conserved[:, :-1], normal / np.abs(normal).max()]))
        return within.T @ (own - np.outer(push, normal @ own) / pull) @ within, speed, bool(pull > 0)


def balances(
    definition: Definition,
    values: Mapping[str, float],
    moved: Sequence[str] = (),
    trials: Sequence[float] = (0.0,),
) -> list[Balance]:
    """The balance off every threshold, and then that on each one at which a rate jumps."""
    plain = Balance(definition, values, moved, trials)
    on_thresholds = [
        Sliding(definition, values, moved, trials, tests, plain.scale) for tests in _jumps(plain)
    ]
    return [plain, *on_thresholds]


def _jumps(balance: Balance) -> Iterator[_Tests]:
    moving = dependants(balance.rates, balance.states)
    thresholds: dict[Surface, _Tests] = {}
    for test in in_order(balance.rates):
        if test in moving and test.op in ORDERED:
            own = Surface.of(test.args[0], test.args[1], balance.states, ())
            surface = next((other for other in thresholds if own.side_of(other)), own)
            thresholds.setdefault(surface, {})[test] = own.side_of(surface) > 0
    for surface, tests in thresholds.items():
        changed = [pair for pair in _sides(balance.rates, tests) if pair[0] is not pair[1]]
        if any(differ_on(surface.high - surface.low, [pair], balance.states, ()) for pair in changed):
            yield tests


def _sides(rates: Sequence[Node], tests: _Tests) -> list[tuple[Node, Node]]:
    """Each rate where the first test is true, and where it is false."""
    on, off = (
        substitute(rates, {test: ONE if agrees == side else ZERO for test, agrees in tests.items()})
        for side in (True, False)
    )
    return list(zip(on, off, strict=True))
