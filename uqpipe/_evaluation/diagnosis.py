"""Signs that a model file does not say what its author meant."""

from collections.abc import Iterator, Mapping

import numpy as np

from uqpipe._evaluation.r0_warnings import r0_warnings
from uqpipe._evaluation.trial_rows import plausible_states, values_of
from uqpipe._expressions.graph import ZERO, in_order, substitute, symbol
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._model.definition import Definition
from uqpipe._model.scope import CONSTANTS


def diagnose(definition: Definition, probe: Mapping[str, np.ndarray]) -> list[str]:
    """Warnings, from some typical inputs of which the first row is the baseline."""
    values, rows = values_of(probe)
    states = plausible_states(definition.system, values, rows)
    return [
        *_constants(definition, probe),
        *_negative_states(definition, {**values, **states}, rows),
        *r0_warnings(definition, probe, trial=True),
    ]


def _constants(definition: Definition, probe: Mapping[str, np.ndarray]) -> Iterator[str]:
    rates = list(definition.system.rates.values())
    angles = {node for node in in_order(rates) if node.op in ("sin", "cos")}
    for name in CONSTANTS:
        if name not in probe and symbol(name) in in_order(rates, angles):
            yield (
                f"{definition.source.label(definition.uses[name].place)} uses {name}, which is taken as "
                "3.14159. If it is a parameter, give it a row in the table."
            )


def _negative_states(definition: Definition, values: Values, rows: int) -> Iterator[str]:
    system = definition.system
    if (Formula(list(system.initial.values())).table(values, rows) < 0).any():
        return  # its states are not counts
    for state, rate in system.rates.items():
        if (Formula(substitute([rate], {state: ZERO})).table(values, rows) < 0).any():
            yield (
                f"{definition.source.label(('equations', state.value))} can be negative while "
                f"{state.value} is 0, so {state.value} can go negative. "
                f"Check that each outflow has {state.value} as a factor."
            )
