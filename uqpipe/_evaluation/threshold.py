"""The disease-free equilibrium and R0, for many samples at once."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from uqpipe._expressions.graph import Node, substitute, symbols_in
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._model.next_generation import SINGULAR, NextGeneration
from uqpipe._solver.steady import Settled, SteadyStates


class DiseaseFree:
    """Evaluates `expressions` at the disease-free equilibrium: in closed form, or failing that by solving."""

    def __init__(self, derived: NextGeneration, expressions: Sequence[Node]) -> None:
        self._derived = derived
        self._expressions = substitute(expressions, derived.fixed)
        self._states = [node for node in symbols_in(self._expressions) if node in derived.healthy.rates]
        self._formula = Formula(self._expressions)
        forms = [derived.closed_forms[state] for state in self._states if state in derived.closed_forms]
        self._is_closed = len(forms) == len(self._states)
        self._values, self._holds = Formula([f.value for f in forms]), Formula([f.holds for f in forms])

    @cached_property
    def _solver(self) -> SteadyStates:
        return SteadyStates(self._derived.healthy, self._states)

    def open_rows(self, values: Values, rows: int) -> np.ndarray:
        """The rows that no closed form serves."""
        return (
            np.flatnonzero(~self._holds.table(values, rows).all(axis=1))
            if self._is_closed
            else np.arange(rows)
        )

    def inputs(self, *, closed: bool) -> set[Node]:
        """The parameters that can affect the expressions, given that the closed forms serve or may not."""
        if not closed:
            return self._derived.healthy.inputs_of(self._expressions)
        forms = {state: self._derived.closed_forms[state].value for state in self._states}
        return set(symbols_in(substitute(self._expressions, forms)))

    def settle(self, values: Values, rows: int) -> Settled:
        table = self._values.table(values, rows).T if self._is_closed else np.empty((len(self._states), rows))
        states = dict(zip(self._states, table, strict=True))
        reasons, neutral = {}, np.zeros(rows, dtype=bool)
        if len(left := self.open_rows(values, rows)):
            settled = self._solver.solve(take(values, left), len(left))
            for state, column in states.items():
                column[left] = settled.states[state]
            neutral[left] = settled.neutral
            for row, reason in settled.reasons.items():
                reasons[int(left[row])] = f"without infection there is {reason}; give r0.disease_free"
        return Settled(states, reasons, neutral)

    def __call__(self, values: Values, rows: int) -> tuple[np.ndarray, dict[int, str]]:
        """An array (expressions, rows), and the reason for each row that has no equilibrium."""
        settled = self.settle(values, rows)
        table = self._formula.table({**values, **settled.states}, rows).T
        table[:, list(settled.reasons)] = np.nan
        return table, settled.reasons


class ReproductionNumber:
    """The spectral radius of F·V⁻¹."""

    def __init__(self, derived: NextGeneration) -> None:
        self._derived = derived
        self.disease_free = DiseaseFree(derived, derived.entries)
        self._plan = plan_elimination(len(derived.inflows), derived.transitions)

    def __call__(self, values: Values, rows: int) -> tuple[np.ndarray, dict[int, str]]:
        table, reasons = self.disease_free(values, rows)
        columns = iter(table)
        f, v = (
            {key: next(columns) for key in m}
            for m in (self._derived.new_infections, self._derived.transitions)
        )
        with np.errstate(all="ignore"):
            factors = factorise(self._plan, v)
            # V is a difference from F, so an entry that should cancel may leave rounding of F's size.
            rounding = {key: SINGULAR * np.abs(f.get(key, 0)) for key in v}
            m_matrix = np.ones(rows, dtype=bool)
            for (i, j), entry in v.items():
                limit = rounding[i, j]
                m_matrix &= 1 / factors[i, i] > SINGULAR * np.abs(entry) + limit if i == j else entry <= limit
            problems = {
                "F or V is not finite at the disease-free equilibrium": ~np.isfinite(table).all(axis=0),
                "infection enters from outside, so no state is disease-free": np.any(
                    [x != 0 for x in columns], 0
                ),
                "a rate of new infections is negative": np.any([entry < 0 for entry in f.values()], axis=0),
                "V is not a non-singular M-matrix": ~m_matrix,
            }
            matrix = self._next_generation_matrix(f, factors, rows)
        problems["F·V⁻¹ is not finite"] = ~np.isfinite(matrix).all(axis=(1, 2))
        for problem, found in problems.items():
            reasons = dict.fromkeys(np.flatnonzero(found).tolist(), problem) | reasons
        matrix[list(reasons)] = 0
        radius = _spectral_radius(matrix)
        radius[list(reasons)] = np.nan
        return radius, {row: f"R0 is undefined: {reason}" for row, reason in reasons.items()}

    def _next_generation_matrix(self, f: dict, factors: dict, rows: int) -> np.ndarray:
        """F·V⁻¹ on the states that new infections enter; the rest adds only zero eigenvalues."""
        entered = {state: place for place, state in enumerate(sorted({i for i, _ in f}))}
        matrix = np.zeros((len(entered), len(entered), rows))
        caused_by = defaultdict(list)
        for (i, k), entry in f.items():
            caused_by[k].append((entered[i], entry))
        for state, column in entered.items():
            for k, time_spent in solve(self._plan, factors, {state: 1.0}).items():
                for row, entry in caused_by[k]:
                    matrix[row, column] += entry * time_spent
        return matrix.transpose(2, 0, 1)


def _spectral_radius(matrix: np.ndarray) -> np.ndarray:
    """Of matrices (rows, n, n) with no negative entry."""
    if matrix.shape[1] == 1:
        return matrix[:, 0, 0].copy()
    if matrix.shape[1] == 2:
        (a, b), (c, d) = matrix.transpose(1, 2, 0)
        return (a + d) / 2 + np.sqrt(np.maximum(((a - d) / 2) ** 2 + b * c, 0))
    return np.abs(np.linalg.eigvals(matrix)).max(axis=1)
