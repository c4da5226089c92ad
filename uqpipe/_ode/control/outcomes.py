"""Each strategy's schedule, what the ordinary solver makes of it, and whether that bears the search out."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Team, repeated
from uqpipe._expressions.graph import symbol
from uqpipe._inputs.ranges import Ranges
from uqpipe._ode.control.arcs import Arc, arcs
from uqpipe._ode.control.claims import compare, read_claims
from uqpipe._ode.control.collocation import Collocation, Iterate
from uqpipe._ode.control.optimality import without_barrier
from uqpipe._ode.control.pieces import Pieces
from uqpipe._ode.control.problem import NEAR, control_problem
from uqpipe._ode.control.search import Optimum, search
from uqpipe._ode.control.strategies import NONE, Strategies
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.control import GOALS, OBJECTIVE, Schedule
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.requirements import check_baseline
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.solver.curves import Curves
from uqpipe._ode.solver.tolerance import Tolerance

# An answer has converged if each of its errors is below this share of the objective.
CONVERGED = 5e-5
_RTOL = 1e-9
_LEAST_POINTS = 301


@dataclass(frozen=True)
class Proof:
    """The errors are shares of the objective, and are NaN for a strategy with nothing to optimise."""

    intervals: int = 0
    settled: float = math.nan
    resolved: float = math.nan
    pontryagin: float = math.nan
    starts: int = 0
    agreeing: int = 0
    worse: int = 0

    @property
    def failures(self) -> Iterator[str]:
        if self.pontryagin == math.inf:
            yield "the adjoints overflow"
        elif self.pontryagin > CONVERGED:
            yield f"Pontryagin's conditions leave {self.pontryagin:.1g} times the objective to gain"
        if self.settled == math.inf:
            yield "the mesh could not be refined"
        elif self.settled > CONVERGED:
            yield f"the last refinement still moved the objective by {self.settled:.1g} times its size"
        if self.resolved == math.inf:
            yield "the model cannot be solved again under the schedule"
        elif self.resolved > CONVERGED:
            yield f"solving the model again moves the objective by {self.resolved:.1g} times its size"


@dataclass(frozen=True, eq=False)
class StrategyOutcome:
    """`curves` has each control and state at the `times`, and `adjoints` has columns at the `adjoint_times`.

    `failure` says why it has not converged, and `undefined` why each of some `values` is NaN. `margin` is the
    greatest error in the objective's own units.
    """

    schedule: Schedule | None
    values: Mapping[str, float]
    undefined: Mapping[str, str] = field(default_factory=dict)
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    curves: Mapping[str, np.ndarray] = field(default_factory=dict)
    adjoint_times: np.ndarray = field(default_factory=lambda: np.empty(0))
    adjoints: Mapping[str, np.ndarray] = field(default_factory=dict)
    arcs: Mapping[str, Sequence[Arc]] = field(default_factory=dict)
    proof: Proof = Proof()
    margin: float = 0.0
    failure: str = ""

    @property
    def objective(self) -> float:
        return self.values[OBJECTIVE]


class ControlStudy:
    """Making one checks everything, and solves nothing. `outputs` are the file's own that a schedule has."""

    def __init__(self, whole: Definition, ranges: Ranges, asked: str | Iterable[str] | None) -> None:
        definition = whole.controlled
        assert definition and definition.file.control
        names = Strategies(definition)
        self.strategies, self.controls = names.chosen(asked), names.controls
        self.outputs = [name for name in definition.outputs if name in whole.outputs]
        self.goals = {name: output for name, output in GOALS.items() if output in definition.outputs}
        self.left_out = [x for x in whole.outputs if x not in definition.outputs and not whole.is_series(x)]
        self.definition, self.claims = read_claims(definition, names)
        self.definition.require(ranges.names, f"a row of {ranges.origin or 'a table, named with --ranges'}")
        self.warnings = check_baseline(definition, ranges.baseline)
        self._baseline, self._problem = (
            repeated(ranges.baseline),
            control_problem(definition, ranges.baseline),
        )

    def solve(self) -> dict[str, StrategyOutcome]:
        problem, outcomes, paths = self._problem, {}, dict[frozenset[str], Iterate]()
        pieces, widths = Pieces(problem), problem.high - problem.low
        # The matrices are small, and on several threads their last bits would depend on the machine's cores.
        with np.errstate(all="ignore"), threadpool_limits(1):
            for name, controls in sorted(self.strategies.items(), key=lambda each: len(each[1])):
                free = [k for k, each in enumerate(self.controls) if each in controls and widths[k]]
                smaller = [path for others, path in paths.items() if others < set(controls)]
                if not free:
                    outcomes[name] = self._under(
                        name, np.array([0, problem.span]), np.zeros((2, len(widths)))
                    )
                elif optimum := search(Collocation(problem, free), pieces, smaller):
                    outcomes[name], paths[frozenset(controls)] = (
                        self._proved(name, optimum),
                        optimum.best.path,
                    )
                else:
                    failure = "no starting schedule could be followed to the end"
                    if why := outcomes[NONE].undefined.get(OBJECTIVE):
                        failure += f", and with none {why}"
                    values = dict.fromkeys(self.definition.outputs, math.nan)
                    outcomes[name] = StrategyOutcome(None, values, failure=failure)
        return {name: outcomes[name] for name in self.strategies}

    def comparison(self, model: str, caveat: str, outcomes: Mapping[str, StrategyOutcome]) -> pd.DataFrame:
        return compare(model, caveat, self.claims, {name: each.values for name, each in outcomes.items()})

    def team(self, schedules: Sequence[Schedule]) -> Team:
        """An evaluator of the objective under each, which is called like `c1+c2:control.minimise`."""
        teams = [equation_team(self.definition.under(x), [f"{x.strategy}:{OBJECTIVE}"]) for x in schedules]
        return Team(tuple(team.parts[0] for team in teams), tuple(team.order[0] for team in teams))

    @property
    def reaching(self) -> set[str]:
        """The parameters that can affect the objective under a schedule."""
        definition = self.definition
        parts = [x for each in definition.measures_in([OBJECTIVE]).values() for x in each.parts]
        found = definition.system.inputs_of([definition.outputs[OBJECTIVE], *parts])
        return {each.value for each in found}.difference(self.controls)

    def _proved(self, name: str, optimum: Optimum) -> StrategyOutcome:
        """A schedule can be so delicate that it must be left off its bounds, or have a stricter mesh."""
        tried = [self._tried(name, optimum, is_tidied=True)]
        for is_strict in (False, True):
            if tried[-1].proof.resolved > CONVERGED / 2 and optimum.best.gap < CONVERGED:
                tried.append(self._tried(name, optimum.stricter() if is_strict else optimum, is_tidied=False))
        return min(tried, key=lambda each: (bool(each.failure), each.proof.resolved))

    def _tried(self, name: str, optimum: Optimum, *, is_tidied: bool) -> StrategyOutcome:
        best, problem = optimum.best, self._problem
        path, start = best.path, self.definition.system.start
        # A time between two jumps stands for nothing. The last before a jump is put just ahead of it.
        is_kept, shares = path.mesh.shares > 0, path.collocation.with_resting(without_barrier(path))
        times, shares = path.mesh.times[is_kept], shares[is_kept]
        times[:-1] -= (np.diff(times) == 0) * 50 * NEAR * problem.span
        plain = path.collocation.with_resting(path.controls)[is_kept]
        outcome = self._under(name, times, shares if is_tidied else plain)
        resolved = abs(outcome.objective - path.objective) / best.scale
        errors = float(best.change), math.inf if math.isnan(resolved) else resolved, float(best.gap)
        proof = Proof(len(path.mesh), *errors, optimum.starts, optimum.agreeing, optimum.worse)
        found = dict(zip(problem.states[: problem.own], path.adjoints[is_kept].T, strict=False))
        return replace(
            outcome,
            adjoint_times=start + times,
            adjoints={x: found.get(symbol(x), 0 * times) for x in self.definition.states},
            arcs={
                self.controls[k]: arcs(start + times, shares[:, k], is_linear=linear)
                for k, linear in zip(path.collocation.free, path.is_linear, strict=True)
            },
            proof=proof,
            margin=max(errors) * best.scale,
            failure=listed(list(proof.failures)) if any(proof.failures) else "",
        )

    def _under(self, name: str, knots: np.ndarray, shares: np.ndarray) -> StrategyOutcome:
        problem, own = self._problem, self.definition.file.time
        assert own
        controls = (problem.low * (1 - shares) + problem.high * shares).T
        values = tuple(zip(self.controls, map(tuple, controls.tolist()), strict=True))
        definition = self.definition.under(schedule := Schedule(name, tuple(knots.tolist()), values))
        tolerance, system = Tolerance(own.rtol, own.atol).tighter(_RTOL), definition.system
        batch = equation_team(definition, list(definition.outputs), tolerance=tolerance)(self._baseline)
        keys = dict(zip(self.definition.outputs, definition.outputs, strict=True))
        even = np.linspace(0, problem.span, max(system.points, _LEAST_POINTS))
        jumps = np.concatenate([[], *(jump.times for jump in problem.jumps)])
        times = np.unique([*knots, *jumps, *(jumps - 50 * NEAR * problem.span)]).clip(0, problem.span)
        is_apart = abs(even - times[np.searchsorted(times, even - NEAR * problem.span)]) > NEAR * problem.span
        times = np.unique([*times, *even[is_apart]])
        states = Curves(system, system.states, values_of(self._baseline)[0], times).solve(tolerance).values
        return StrategyOutcome(
            schedule,
            {x: batch.values[key].item() for x, key in keys.items()},
            {x: batch.reasons[key][0] for x, key in keys.items() if key in batch.reasons},
            system.start + times,
            {x: np.interp(times, knots, column) for x, column in zip(self.controls, controls, strict=True)}
            | {x.value: states[x] for x in system.states},
        )
