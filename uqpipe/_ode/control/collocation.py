"""The collocation equations of one strategy: their solution, their adjoint, and the objective's derivatives.

For given controls the equations are solved, so every iterate of the optimiser is a trajectory of the model.
The stages X of an interval satisfy X = x + A·f(X, u), where x is the last stage of the one before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ZERO, Node, apply, rewrite, substitute, symbol, total, where
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.polynomial import whole_power
from uqpipe._ode.control.mesh import POINTS, Mesh
from uqpipe._ode.control.problem import ControlProblem
from uqpipe._ode.control.smoothing import Widths
from uqpipe._ode.language.system import TIME

# Newton's method stops at a step of this share of each state's greatest size.
_SOLVED = 1e-11
_MOST_NEWTON_STEPS = 20
# It keeps its matrices while each step is less than this share of the last.
_QUICK = 0.1


class _Field:
    """Expressions of the `variables`, their Jacobian, and the Hessian of their weighted sum."""

    def __init__(self, expressions: Sequence[Node], variables: Sequence[Node]) -> None:
        self.weights = [symbol(f"[weight {k}]") for k in range(len(expressions))]
        first = jacobian(expressions, variables)
        terms: list[list[Node]] = [[] for _ in variables]
        for (i, j), entry in first.items():
            terms[j].append(self.weights[i] * entry)
        second = {(i, j): x for (i, j), x in jacobian(list(map(total, terms)), variables).items() if i <= j}
        own = {(i, 0): x for i, x in enumerate(expressions)}
        size = len(variables)
        shapes = (len(expressions), 1), (len(expressions), size), (size, size)
        self._orders = [
            (Formula(list(entries.values())), [i * shape[1] + j for i, j in entries], shape)
            for entries, shape in zip((own, first, second), shapes, strict=True)
        ]

    def __call__(self, order: int, values: Values, rows: int) -> np.ndarray:
        formula, places, shape = self._orders[order]
        flat = np.zeros((shape[0] * shape[1], rows))
        for place, column in zip(places, formula(values), strict=True):
            flat[place] = column
        if order:  # as that of sqrt(x) where x stays at 0
            flat[~np.isfinite(flat)] = 0
        table = flat.T.reshape(rows, *shape)
        return table + np.triu(table, 1).mT if order == 2 else table


class Collocation:
    """`free` are the places of the strategy's controls. Arrays of controls have only those."""

    def __init__(self, problem: ControlProblem, free: Sequence[int]) -> None:
        self.problem, self.free, self.size = problem, list(free), len(problem.states)
        self._variables = [*problem.states, *(problem.controls[k] for k in free)]
        resting = {control: ZERO for k, control in enumerate(problem.controls) if k not in free}
        moves = [
            rewrite(substitute(each, resting), _clipped)
            for each in (problem.rates, *(x.changes for x in problem.jumps))
        ]
        self._rates, *self._jumps = (_Field(each, self._variables) for each in moves)
        self.is_empty = _stay_empty(problem, moves)
        self._objective = _Field([problem.objective], problem.states)
        self._gaps = Formula(substitute(problem.smoothing.gaps, resting))

    def with_resting(self, controls: np.ndarray) -> np.ndarray:
        full = np.zeros((*controls.shape[:-1], len(self.problem.controls)))
        full[..., self.free] = controls
        return full

    def starts(self, stages: np.ndarray) -> np.ndarray:
        return np.vstack([self.problem.initial, stages[:-1, 2]])

    def rates(
        self,
        order: int,
        mesh: Mesh,
        widths: Widths,
        stages: np.ndarray,
        controls: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Their derivative of an `order` at each stage. Here the `controls` are those at the stages."""

        def taken(field: _Field, rows: np.ndarray | slice) -> np.ndarray:
            values = self._values(mesh.stage_times[rows], widths, stages[rows], controls[rows])
            if weights is not None:
                values |= zip(field.weights, weights[rows].reshape(-1, self.size).T.copy(), strict=True)
            table = field(order, values, len(values[TIME]))
            return table.reshape(-1, 3, *table.shape[1:])

        found = taken(self._rates, slice(None))
        for kind, rows in mesh.by_jump.items():
            found[rows] = taken(self._jumps[kind], rows)
        return found if order else found[..., 0]

    def objective(self, order: int, widths: Widths, state: np.ndarray) -> np.ndarray:
        values = dict(zip(self.problem.states, state, strict=True)) | {self._objective.weights[0]: 1.0}
        return self._objective(order, {**values, **widths}, 1)[0]

    def gaps(self, path: "Iterate") -> np.ndarray:
        """Those of the switches, shape (stages, switches)."""
        mesh = path.mesh
        values = self._values(mesh.stage_times, path.widths, path.stages, mesh.at_stages(path.controls))
        return self._gaps.table(values, 3 * len(mesh))

    def _values(self, times: np.ndarray, widths: Widths, *parts: np.ndarray) -> dict[Node, Any]:
        columns = np.concatenate(parts, axis=2).reshape(times.size, -1).T.copy()
        return {**dict(zip(self._variables, columns, strict=True)), TIME: times.ravel(), **widths}


@dataclass(frozen=True, eq=False)
class Iterate:
    """A path: controls, and stages that may not yet solve their equations. Derivatives are taken here."""

    collocation: Collocation
    mesh: Mesh
    widths: Widths
    controls: np.ndarray
    stages: np.ndarray

    def moved(self, controls: np.ndarray, stages: np.ndarray) -> "Iterate":
        return Iterate(self.collocation, self.mesh, self.widths, controls, stages)

    def rates(self, order: int, weights: np.ndarray | None = None) -> np.ndarray:
        controls = self.mesh.at_stages(self.controls)
        return self.collocation.rates(order, self.mesh, self.widths, self.stages, controls, weights)

    @cached_property
    def objective(self) -> float:
        return self.collocation.objective(0, self.widths, self.stages[-1, 2]).item()

    @cached_property
    def jacobians(self) -> np.ndarray:
        return self.rates(1)

    @cached_property
    def inverse(self) -> np.ndarray:
        """For each interval, that of the derivative of its equations to its stages."""
        size = self.collocation.size
        side_by_side = np.ascontiguousarray(self.jacobians[..., :size].swapaxes(1, 2))[:, None]
        matrices = (-self.mesh.tableaux[:, :, None, :, None] * side_by_side).reshape(-1, 3 * size, 3 * size)
        matrices.reshape(len(matrices), -1)[:, :: 3 * size + 1] += 1
        try:
            inverse = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            return np.full_like(matrices, np.nan)
        # Rounding must not seed a state that is empty: it might grow, and has no size to be judged by.
        is_empty = np.tile(self.collocation.is_empty, 3)
        inverse[:, np.outer(is_empty, ~is_empty)] = 0
        return inverse

    @cached_property
    def by_start(self) -> np.ndarray:
        """The derivative of each interval's stages to the state at its start."""
        size = self.collocation.size
        return self.inverse[..., :size] + self.inverse[..., size : 2 * size] + self.inverse[..., 2 * size :]

    @cached_property
    def by_controls(self) -> np.ndarray:
        """The same to the controls at its start and then those at its end."""
        count, direct = len(self.mesh), self.jacobians[..., self.collocation.size :]
        both = np.concatenate([direct * (1 - POINTS[:, None, None]), direct * POINTS[:, None, None]], axis=3)
        return self.inverse @ (self.mesh.tableaux @ both.reshape(count, 3, -1)).reshape(
            count, -1, both.shape[3]
        )

    def residuals(self, starts: np.ndarray) -> np.ndarray:
        return (starts[:, None] + self.mesh.tableaux @ self.rates(0) - self.stages).reshape(
            len(starts), -1, 1
        )

    def passed_on(self, changes: np.ndarray) -> np.ndarray:
        """Each interval's own change of its stages, with all that those before it add."""
        size = self.collocation.size
        starts = recurrence(self.by_start[:-1, -size:], changes[:-1, -size:, 0], np.zeros(size))
        return (changes + self.by_start @ starts[..., None]).reshape(self.stages.shape)

    @cached_property
    def adjoints(self) -> np.ndarray:
        """The derivative of the objective to the state at each time of the mesh."""
        size, last = self.collocation.size, self.collocation.objective(1, self.widths, self.stages[-1, 2])[0]
        return recurrence(self.by_start[::-1, -size:].mT, np.zeros((len(self.mesh), size)), last)[::-1]

    @cached_property
    def weights(self) -> np.ndarray:
        """The same to each stage's rates, which is the adjoint there times its weight in the quadrature."""
        multipliers = self.adjoints[1:, None] @ self.inverse[:, -self.collocation.size :]
        return self.mesh.tableaux.mT @ multipliers.reshape(self.stages.shape)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The same to the controls at each stage."""
        return (self.weights[:, :, None] @ self.jacobians[..., self.collocation.size :])[:, :, 0]

    @cached_property
    def gradient(self) -> np.ndarray:
        return to_times(self.slopes)

    @cached_property
    def hessians(self) -> np.ndarray:
        return self.rates(2, self.weights)

    @cached_property
    def curvatures(self) -> np.ndarray:
        """The Hamiltonian's second derivative to each control at each stage, times the stage's weight."""
        return np.diagonal(self.hessians, axis1=2, axis2=3)[..., self.collocation.size :]

    @property
    def is_linear(self) -> list[bool]:
        """Whether the Hamiltonian is, in each control."""
        return [not each.any() for each in self.curvatures.T]

    def solved(self, near: "Iterate | None" = None) -> "Iterate | None":
        """By Newton's method, at first with the matrices of a path that is `near`. None if it fails."""
        path, matrices, last = self, near or self, np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            residuals = path.residuals(self.collocation.starts(path.stages))
            step = matrices.passed_on(matrices.inverse @ residuals)
            size = (abs(step) / (abs(path.stages).max(axis=(0, 1)) + 1e-300)).max()
            if matrices is not path and not size < min(last, _QUICK):
                matrices = path
                continue
            if not size < 1e3:
                return None
            path = path.moved(path.controls, path.stages + step)
            # Rounding may hold the steps up, where the model magnifies it.
            if size < _SOLVED or last / 2 < size < 1e3 * _SOLVED:
                return path if np.isfinite(path.objective) else None
            matrices, last = matrices if size < _QUICK * last else path, size
        return None


def _clipped(node: Node, args: tuple[Node, ...]) -> Node | None:
    """A stage may overshoot a count that dies away, which a root of it must survive."""
    if node.op not in ("^", "sqrt") or whole_power(node):
        return None
    return apply(node.op, where(args[0] < 0, 0, args[0]), *args[1:])


def _stay_empty(problem: ControlProblem, moves: Sequence[Sequence[Node]]) -> np.ndarray:
    """Which states start at 0 and are never filled, as the vaccinated are not while that control rests."""
    is_empty = problem.initial == 0
    while is_empty.any():
        zeros = dict.fromkeys(compress(problem.states, is_empty), ZERO)
        is_filled = np.any([[x is not ZERO for x in substitute(each, zeros)] for each in moves], axis=0)
        if not (is_empty & is_filled).any():
            break
        is_empty &= ~is_filled
    return is_empty


def to_times(at_stages: np.ndarray) -> np.ndarray:
    """Each stage's share goes to the two ends of its interval, as its controls come from those."""
    found = np.zeros((len(at_stages) + 1, at_stages.shape[2]))
    found[:-1] += (1 - POINTS) @ at_stages
    found[1:] += POINTS @ at_stages
    return found


def recurrence(matrices: np.ndarray, added: np.ndarray, first: np.ndarray) -> np.ndarray:
    """x[0] = first, and x[k + 1] = matrices[k]·x[k] + added[k], as one banded triangular system."""
    count, size = len(matrices) + 1, len(first)
    band, (rows, columns) = np.zeros((count, size, 2 * size)), np.indices((size, size))
    band[:-1, columns, size + rows - columns] = -matrices
    right = np.vstack([first, added]).reshape(-1, 1)
    return dtbtrs(band.reshape(-1, 2 * size).T, right, uplo="L", diag="U")[0].reshape(count, size)
