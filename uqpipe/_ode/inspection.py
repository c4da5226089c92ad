"""What a model and its table come to at the baseline."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from uqpipe._commands.setup import Setup
from uqpipe._evaluation.contracts import Output
from uqpipe._expressions.graph import total
from uqpipe._ode.evaluator import EquationEvaluator
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.r0.formula import Written
from uqpipe._ode.r0.shown import shown_formula
from uqpipe._ode.r0.threshold import DiseaseFree, Rule, reproduction_number


@dataclass(frozen=True)
class DiseaseFreeState:
    """Where R0 is taken. In a limit, `shares` are of the total of the states that bear on the infection."""

    rule: Rule
    values: dict[str, float]
    shares: dict[str, float]


@dataclass(frozen=True)
class Inspection:
    """`failures` says which outputs are undefined at the baseline, and why."""

    baseline: list[tuple[Output, np.ndarray]]
    disease_free: DiseaseFreeState | None
    formula: Written | None
    kernels: list[str]
    warnings: list[str]
    failures: list[str]


def inspect_setup(setup: Setup) -> Inspection:
    team, warnings = setup.team(arrays=False)
    inputs = {name: np.array([value]) for name, value in setup.ranges.baseline.items()}
    batch, definition = team(inputs, precise=True), setup.definition
    solvers = [part.trajectories for part in team.parts if isinstance(part, EquationEvaluator)]
    return Inspection(
        [(output, batch.values[output.name][0]) for output in team.outputs],
        _disease_free(definition, inputs) if definition else None,
        shown_formula(definition, setup.probe) if definition else None,
        [solver.kernel.code.listing() for solver in solvers if solver],
        [*setup.warnings, *warnings],
        [f"{name} fails at the baseline: {why[0]}." for name, why in batch.reasons.items()],
    )


def _disease_free(definition: Definition, baseline: Mapping[str, np.ndarray]) -> DiseaseFreeState | None:
    if not (derived := definition.next_generation):
        return None
    system, inputs = definition.system, values_of(baseline)
    rule = Rule(reproduction_number(derived).solve(*inputs).rules[0])
    found = dict(zip(system.states, DiseaseFree(derived, system.states)(*inputs)[0][:, 0], strict=True))
    if rule == Rule.EQUILIBRIUM:
        # One state that never settles, such as a cycling count, need not hide the rest.
        found |= {x: DiseaseFree(derived, [x])(*inputs)[0].item() for x in found if np.isnan(found[x])}
    shares = {}
    if rule == Rule.LIMIT:
        states = system.reduced_to(system.infected).states
        table = DiseaseFree(derived, [state / total(states) for state in states])(*inputs)[0]
        shares = {state.value: float(share) for state, share in zip(states, table[:, 0], strict=True)}
    return DiseaseFreeState(rule, {state.value: float(value) for state, value in found.items()}, shares)
