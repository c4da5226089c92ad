"""The outer, inner and composite solutions, and their largest distances from the full one.

All are solved as one system, so the solver's search for a peak covers every time, however thin the layer.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._expressions.graph import Node, substitute, symbol
from uqpipe._expressions.numeric import Values, take
from uqpipe._ode.language.requirements import unmet
from uqpipe._ode.language.system import TIME, Measure
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction.attraction import Attraction, Pull
from uqpipe._ode.reduction.reduction import Reduction
from uqpipe._ode.solver.curves import Curves
from uqpipe._ode.solver.tolerance import Tolerance
from uqpipe._ode.solver.trajectories import Trajectories

SOLUTIONS = ("composite", "outer", "inner")
# What is found for each state: the three errors, its largest size, and when the composite is worst.
MEASURED = (*SOLUTIONS, "size", "worst_time")

# A row is solved at each tolerance in turn, until two in a row give the same errors to within this share.
_RTOLS, _AGREED = (1e-7, 1e-9, 1e-11, 1e-13), 0.01
# An error below this share of a state's size is beyond the solver, and is given as 0.
_UNRESOLVED = 1e-10
_EVEN_TIMES, _EARLY_TIMES = 501, 160


@dataclass(frozen=True)
class Distances:
    """`table` has the shape (rows, MEASURED, states), and NaN in a row that has one of the `reasons`."""

    table: np.ndarray
    reasons: dict[int, str]
    pull: Pull


class Composite:
    """The inner solution is the layer, with the slow states held. The outer one is the reduced model's.

    The composite is their sum, less what they have in common, which is where the outer one starts.
    """

    def __init__(self, reduction: Reduction) -> None:
        self._reduction, self.attraction = reduction, Attraction(reduction)
        full, reduced, layer = reduction.full.system, reduction.reduced.system, reduction.layer
        # No name of a user's holds a space.
        copies = {state: symbol(f"outer {state.value}") for state in reduced.rates}
        copies |= {state: symbol(f"inner {state.value}") for state in layer.rates}
        rates = substitute([*reduced.rates.values(), *layer.rates.values()], copies)
        events = [
            replace(own, changes={**own.changes, **dict(zip(moved, values, strict=True))})
            for own, other in zip(full.events, reduced.events, strict=True)
            for moved, values in [
                (substitute(other.changes, copies), substitute(other.changes.values(), copies))
            ]
        ]
        self._system = replace(
            full,
            rates={**full.rates, **dict(zip(copies.values(), rates, strict=True))},
            initial={**full.initial, **{copy: full.initial[state] for state, copy in copies.items()}},
            events=tuple(events),
        )
        steady = reduction.steady
        outer = copies | dict(zip(steady, substitute(steady.values(), copies), strict=True))
        common = dict(zip(steady, reduction.frozen(steady.values()), strict=True))
        self._curves: dict[str, list[Node]] = {
            "full": full.states,
            "composite": [
                outer[x] + (copies[x] - common[x]) if x in steady else outer[x] for x in full.rates
            ],
            "outer": [outer[x] for x in full.rates],
            "inner": [copies[x] if x in steady else full.initial[x] for x in full.rates],
        }
        gaps = [x - y for kind in SOLUTIONS for x, y in zip(full.rates, self._curves[kind], strict=True)]
        # A square has no kink for the solver to locate, as abs would have wherever two solutions cross.
        self._peaks = [Measure("peak", x * x) for x in (*gaps, *full.rates)]
        self._times = [Measure("peak_time", each.expression) for each in self._peaks[: len(full.rates)]]
        self._solver = Trajectories(self._system, list(dict.fromkeys([*self._peaks, *self._times])))

    def distances(self, values: Values, rows: int) -> Distances:
        pull, count = self.attraction(values, rows), len(self._times)
        reasons = {row: f"the quasi-steady state {fault}" for row, (fault, _) in pull.faults.items()}
        reasons |= unmet(self._reduction.full, values, rows, [TIME]).get(TIME, {})
        table = np.full((rows, len(MEASURED), count), np.nan)
        left = np.array([row for row in range(rows) if row not in reasons], dtype=int)
        for rtol in _RTOLS:
            if not len(left):
                break
            solution = self._solver.solve(take(values, left), len(left), Tolerance(rtol), retry=False)
            peaks, times = (
                np.hstack([solution.values[x] for x in each]) for each in (self._peaks, self._times)
            )
            found = np.hstack([np.sqrt(peaks), self._system.start + times]).reshape(len(left), -1, count)
            errors, before = found[:, : len(SOLUTIONS)], table[left, : len(SOLUTIONS)]
            least = _UNRESOLVED * found[:, [len(SOLUTIONS)]]
            agrees = (np.abs(errors - before) <= _AGREED * errors) | (np.maximum(errors, before) <= least)
            table[left] = found
            failed = ~np.isfinite(found).all(axis=(1, 2))
            for k in np.flatnonzero(failed).tolist():
                reasons[int(left[k])] = solution.reasons.get(k, "an error is not a finite number")
            left = left[~failed & ~agrees.all(axis=(1, 2))]
        reasons |= dict.fromkeys(
            left.tolist(), "the errors change with the solver's tolerance, however tight"
        )
        errors = table[:, : len(SOLUTIONS)]
        errors[errors <= _UNRESOLVED * table[:, [len(SOLUTIONS)]]] = 0
        table[:, -1][errors[:, 0] == 0] = self._system.start
        table[list(reasons)] = np.nan
        return Distances(table, dict(sorted(reasons.items())), pull)

    def curves(self, values: Values, layer: float) -> pd.DataFrame:
        """Each solution of each state for one row, at even times and on a log scale through the `layer`."""
        span, tables = self._system.end, []
        last = min(span, max(span / 20, 10 * layer))
        grids = [np.linspace(0, span, _EVEN_TIMES), np.geomspace(min(layer, last) / 100, last, _EARLY_TIMES)]
        nodes = list(dict.fromkeys(node for each in self._curves.values() for node in each))
        for times in grids:
            solved = Curves(self._system, nodes, values, times).solve(Tolerance(_RTOLS[2])).values
            for k, state in enumerate(self._curves["full"]):
                columns = {kind: solved[each[k]] for kind, each in self._curves.items()}
                tables.append(pd.DataFrame({"place": k, "state": state.value, "time": times, **columns}))
        table = pd.concat(tables).assign(time=lambda x: x["time"] + self._system.start)
        table = table.drop_duplicates(["place", "time"]).sort_values(["place", "time"], ignore_index=True)
        return table.drop(columns="place")


composite_of = lru_cache(maxsize=16)(Composite)


@dataclass(frozen=True)
class ErrorEvaluator:
    """Its one output is a row of `Distances.table`, laid flat."""

    reduction: Reduction
    threaded: bool = True

    @property
    def outputs(self) -> tuple[Output, ...]:
        count = len(MEASURED) * len(self.reduction.full.states)
        return (Output("errors", tuple(map(float, range(count))), rtol=_AGREED),)

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        found = composite_of(self.reduction).distances(*values_of(inputs))
        return Batch({"errors": found.table.reshape(len(found.table), -1)}, {"errors": found.reasons})
