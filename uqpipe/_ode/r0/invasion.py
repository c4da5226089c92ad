"""R0 by a second route: seed a tiny infection at the disease-free state, and solve the real equations."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from uqpipe._expressions.graph import ZERO, substitute, total
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import TIME, Measure
from uqpipe._ode.r0.threshold import Reproduction, Rule, reproduction_number
from uqpipe._ode.solver.program import slot, slots
from uqpipe._ode.solver.tolerance import Tolerance
from uqpipe._ode.solver.trajectories import Trajectories

MOST_STATES = 150
_MOST_ROWS = 128
# This close to 1, the seed's own size can decide whether it grows.
_MARGIN = 0.02
# The seed is the smaller of these shares of the initial infection and of the smallest population.
_OF_INFECTION, _OF_POPULATION = 1e-5, 1e-7
# How many e-folds of the expected growth or decay are followed. A route that R0 misses can be slow.
_GROWTH, _DECAY = 6.0, 300.0
_GREW = 2.0
_TOLERANCE = Tolerance(1e-4, 1e-12)
_SEED, _DURATION = slot("seed"), slot("followed")


class Invasion:
    """The equations are frozen at t = 0, as they are for R0. Each row has its own unit of size and time."""

    def __init__(self, definition: Definition) -> None:
        assert definition.next_generation
        self._derived, system = definition.next_generation, definition.system
        self._system = system = system.reduced_to(system.infected)
        self._starts, self._moves = (slots(name, len(system.rates)) for name in ("sown", "unheld"))
        self._drifts = Formula(list(system.rates.values()))
        self._weights = slots("worth", len(system.infected))
        scaled = substitute(system.rates.values(), {TIME: ZERO} | {x: _SEED * x for x in system.rates})
        rates = {
            state: moves * _DURATION / _SEED * rate
            for state, rate, moves in zip(system.rates, scaled, self._moves, strict=True)
        }
        size = total(weight * state for weight, state in zip(self._weights, system.infected, strict=True))
        self._peak = Measure("peak", size)
        initial = dict(zip(rates, self._starts, strict=True))
        self._solver = Trajectories(
            replace(system, rates=rates, initial=initial, end=1.0, max_step=None), [self._peak]
        )

    def contradicted(self, values: Values, found: Reproduction, states: Values) -> np.ndarray:
        """The rows in which the infection grows though R0 < 1, or fails to though R0 > 1.

        `states` holds every state at which the seed is sown.
        """
        system = self._system
        is_known = np.isfinite([states[state] for state in system.rates]).all(axis=0)
        most = min(_MOST_ROWS, 1 + 4_000_000 // len(system.rates) ** 3)
        rows = np.flatnonzero(is_known & (np.abs(found.r0 - 1) > _MARGIN))[:most]
        if not len(rows):
            return rows
        values, states = take(values, rows), take(states, rows)
        f, v = reproduction_number(self._derived).matrices({**values, **states}, len(rows))
        growth, mix, weights = _leading_mode(f - v)
        seed = self._seed(values, states, len(rows))
        expected = found.r0[rows] > 1
        given = {_SEED: seed, _DURATION: np.where(expected, _GROWTH, _DECAY) / np.abs(growth)}
        given |= dict(zip(self._weights, weights.T, strict=True))
        sown = dict(zip(system.infected, mix.T, strict=True))
        drifts = self._drifts.table({**values, **states, TIME: np.zeros(len(rows))}, len(rows)).T
        for state, start, moves, drift in zip(system.rates, self._starts, self._moves, drifts, strict=True):
            given[start] = sown[state] if state in sown else states[state] / seed
            # Where R0 is not taken at an equilibrium, it describes the population as it stands. Only an
            # empty state that nothing but infection fills may move.
            stands = (found.rules[rows] != Rule.EQUILIBRIUM) | (state in self._derived.fixed)
            given[moves] = np.where(stands & ((states[state] != 0) | (drift > 0)), 0.0, 1.0)
        solution = self._solver.solve({**values, **given}, len(rows), _TOLERANCE, retry=False)
        peaks = solution.values[self._peak][:, 0]
        return rows[np.where(expected, peaks < _GREW, peaks > _GREW)]

    def _seed(self, values: Values, states: Values, rows: int) -> np.ndarray:
        system = self._system
        infection = Formula([system.initial[state] for state in system.infected]).table(values, rows)
        infection = np.abs(infection).max(axis=1)
        sizes = np.abs([states[state] for state in system.rates])
        population = np.where(sizes > 0, sizes, np.inf).min(axis=0)
        seed = np.minimum(
            _OF_INFECTION * np.where(infection > 0, infection, 1e-3), _OF_POPULATION * population
        )
        return np.maximum(seed, 1e-100)


invasion = lru_cache(maxsize=8)(Invasion)


def _leading_mode(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The growth rate, the mix of infected states that grows at it, and what each is worth.

    Weighted by that worth, an infection changes steadily, even while a stage passes through a peak. The
    resolvent gives both vectors with no zero or sign to choose, however the stages are linked.
    """
    growth = np.linalg.eigvals(matrices).real.max(axis=1)
    growth = np.where(growth == 0, 1e-12 * np.abs(matrices).max(axis=(1, 2)), growth)
    shift = (growth + 0.01 * np.abs(growth))[:, None, None] * np.eye(matrices.shape[1])
    resolvent = np.abs(np.linalg.inv(shift - matrices))
    mix, worth = resolvent.sum(axis=2), resolvent.sum(axis=1)
    mix /= mix.max(axis=1, keepdims=True)
    return growth, mix, worth / (worth * mix).sum(axis=1, keepdims=True)
