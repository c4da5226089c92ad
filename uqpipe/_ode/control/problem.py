"""A model's [control] as a problem in Mayer's form: the objective is a function of the last state alone.

Each integral in the objective becomes a state, and so does each value that is taken on the way.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe import _limits
from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import (
    ZERO,
    Node,
    constant,
    dependants,
    in_order,
    substitute,
    symbol,
    symbols_in,
)
from uqpipe._expressions.numeric import Formula
from uqpipe._ode.control.bounds import bounds_at
from uqpipe._ode.control.smoothing import Smoothing, smoothed
from uqpipe._ode.language.control import OBJECTIVE
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import TIME, System
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.solver.events import event_times
from uqpipe._ode.solver.switches import AFTER, find_switches

_PLACE = ("control", "minimise")
# Times that differ by this share of the span are one time.
NEAR = 1e-11


@dataclass(frozen=True, eq=False)
class Jump:
    """What it adds to each state, at each of its times."""

    times: np.ndarray
    changes: Sequence[Node]


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """The parameters are numbers, and each of the `controls` is its share of the way from `low` to `high`.

    The first `own` states are the model's. The rates may have a kink or a jump in time at the `breaks`.
    """

    states: Sequence[Node]
    own: int
    controls: Sequence[Node]
    low: np.ndarray
    high: np.ndarray
    initial: np.ndarray
    rates: Sequence[Node]
    jumps: Sequence[Jump]
    objective: Node
    smoothing: Smoothing
    span: float
    breaks: np.ndarray
    max_step: float | None


def control_problem(definition: Definition, baseline: Mapping[str, float]) -> ControlProblem:
    """`definition` is the controlled one. What the method cannot do is refused by name."""
    measures, bounds = definition.measures_in([OBJECTIVE]), bounds_at(definition, baseline)
    system = definition.system.reduced_to(measure.expression for measure in measures.values())
    controls = [symbol(name) for name in bounds]
    _check(definition, system, controls)
    values, span = values_of(repeated(baseline))[0], system.end
    numbers = {node: constant(column[0]) for node, column in values.items()}
    numbers |= {symbol(x): low + (high - low) * symbol(x) for x, (low, high) in bounds.items()}
    rates, ends = dict(system.rates), {}
    changes = [(event_times([event], values, span), event.changes) for event in system.events]
    for node, measure in measures.items():
        time = Formula([measure.time])(values)[0].item()
        if not 0 <= time <= span * (1 + NEAR):
            cure = "Give a time from the start to control.end."
            raise definition.source.error(_PLACE, "asks for a time that is not in the solution", cure)
        if measure.kind == "integral":
            rates[node] = measure.expression
        elif time < span:
            rates[node] = ZERO
            changes.append((np.array([time]), {node: measure.expression}))
        else:
            (ends[node],) = substitute([measure.expression], {TIME: constant(span * (1 + NEAR))})
    states = list(rates)
    (objective,) = substitute([definition.outputs[OBJECTIVE]], ends)
    added = [new[x] - x if x in new else ZERO for _, new in changes for x in states]
    exact = substitute([*rates.values(), *added, objective], numbers)
    (*moves, objective), smoothing = smoothed(exact, [*states, *controls], exact[: len(states)])
    size, initial = len(states), Formula(list(system.initial.values())).table(values, 1)[0]
    jumps = [Jump(times, moves[size * k :][:size]) for k, (times, _) in enumerate(changes, start=1)]
    breaks = _breaks(exact[:size], [*states, *controls], span)
    if len(breaks) + sum(len(jump.times) for jump in jumps) > _limits.CONTROL_BREAKS:
        problem = f"spans more than the limit of {_limits.CONTROL_BREAKS:,} events and rows of data"
        raise definition.source.error(("control",), problem, "Give an earlier control.end, or coarser data.")
    return ControlProblem(
        states,
        len(initial),
        controls,
        np.array([low for low, _ in bounds.values()]),
        np.array([high for _, high in bounds.values()]),
        np.append(initial, np.zeros(size - len(initial))),
        moves[:size],
        jumps,
        objective,
        smoothing,
        span,
        breaks,
        system.max_step,
    )


def _check(definition: Definition, system: System, controls: Sequence[Node]) -> None:
    source, measures = definition.source, definition.measures_in([OBJECTIVE]).values()
    if odd := [measure.kind for measure in measures if measure.kind not in ("integral", "at")]:
        word = "peak() or trough()" if odd[0] == "peak" else f"{odd[0]}()"
        cure = "Use integral, mean, at and final. To hold a peak down, add integral(w*max(I - limit, 0)^2)."
        raise source.error(_PLACE, f"uses {word}, which optimal control cannot minimise", cure)
    whole = definition.system
    fixed = {
        ("initial",): whole.initial.values(),
        ("events",): whole.expressions[len(whole.rates) :],
        _PLACE: [measure.expression for measure in measures if measure.kind == "at"],
    }
    for place, expressions in fixed.items():
        if used := [each.value for each in symbols_in(expressions) if each in controls]:
            problem = f"uses the control {used[0]} at an instant, where a schedule has no effect"
            raise source.error(
                place, problem, "A control belongs in rates and integrals. Use a parameter here."
            )
    acting = [*system.expressions, *(measure.expression for measure in measures)]
    for node in in_order(acting):
        if node.op == "delay":
            use = definition.scope.delays.get(node)
            cure = "A chain of stages, with an index, can stand for a delay."
            raise source.error(
                use.place if use else _PLACE, "has a delay, which `control` does not take", cure
            )
    if any(not event.at for event in system.events):
        number = next(k for k, event in enumerate(definition.file.events) if event.when)
        cure = "Give the event its times with `at`, or write it as a test in the equations."
        raise source.error(("events", number, "when"), "is a trigger, which `control` does not take", cure)
    moving = dependants(acting, [*system.rates, *controls])
    if any(node.op in ("floor", "row", "radius", "frozen") for node in moving):
        problem = "rests on floor, mod, data or Rt taken of a state or a control, and needs their derivatives"
        raise source.error(("control",), problem, "Write that term as a formula, with where, min or max.")
    if set(controls).isdisjoint(symbols_in(acting)):
        cure = 'Add what the controls are meant to lower, as in "integral(I + w*u^2/2)".'
        raise source.error(_PLACE, "does not depend on any control", cure)
    if len(system.rates) + len(measures) > _limits.CONTROLLED_STATES:
        problem = f"depends on more than the limit of {_limits.CONTROLLED_STATES} states and integrals"
        raise source.error(_PLACE, problem, "Use fewer groups or stages.")


def _breaks(rates: Sequence[Node], variables: Sequence[Node], span: float) -> np.ndarray:
    found = find_switches(rates, variables)
    fixed = [time for time in found.times if time.op == "constant"]

    def stairs() -> Iterator[float]:
        upcoming, time = Formula(found.upcoming), 0.0
        for _ in range(_limits.CONTROL_BREAKS + 1):
            after = np.float64(time + NEAR * span)
            time = min((float(x) for x in upcoming({AFTER: after}) if x > after), default=math.inf)
            if time >= span:
                return
            yield time

    times = np.array([*(time.value for time in fixed), *stairs()])
    return times[(times > 0) & (times < span)]
