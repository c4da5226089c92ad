"""What a model and its table come to at the baseline."""

from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import Output
from uqpipe._evaluation.equations import EquationEvaluator, values_of
from uqpipe._evaluation.threshold import DiseaseFree
from uqpipe._model.formula import Written, r0_formula
from uqpipe._setup.binding import Setup


@dataclass(frozen=True)
class Inspection:
    """`failures` says which outputs are undefined at the baseline, and why."""

    baseline: list[tuple[Output, np.ndarray]]
    disease_free: dict[str, float]
    formula: Written | None
    kernels: list[str]
    warnings: list[str]
    failures: list[str]


def inspect_setup(setup: Setup) -> Inspection:
    team, warnings = setup.team()
    inputs = {name: np.array([value]) for name, value in setup.ranges.baseline.items()}
    batch = team(inputs, precise=True)
    definition, disease_free = setup.definition, {}
    if definition and definition.next_generation:
        states = definition.system.states
        values = DiseaseFree(definition.next_generation, states)(*values_of(inputs))[0][:, 0]
        if np.isnan(
            values
        ).any():  # one state that never settles, such as a count of deaths, need not hide the rest
            values = np.array(
                [DiseaseFree(definition.next_generation, [s])(*values_of(inputs))[0].item() for s in states]
            )
        disease_free = {state.value: float(value) for state, value in zip(states, values, strict=True)}
    solvers = [part.trajectories for part in team.parts if isinstance(part, EquationEvaluator)]
    return Inspection(
        [(output, batch.values[output.name][0]) for output in team.outputs],
        disease_free,
        r0_formula(definition) if definition else None,
        [solver.kernel.code.listing() for solver in solvers if solver],
        [*setup.warnings, *warnings],
        [f"{name} fails at the baseline: {why[0]}." for name, why in batch.reasons.items()],
    )
