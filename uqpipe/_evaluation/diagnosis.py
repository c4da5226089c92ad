"""Signs that a model file does not say what its author meant."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from uqpipe._evaluation.equations import values_of
from uqpipe._evaluation.threshold import DiseaseFree
from uqpipe._expressions.graph import ZERO, Node, in_order, substitute, symbol, symbols_in
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._model.definition import Definition
from uqpipe._model.scope import CONSTANTS
from uqpipe._model.system import TIME

_MOST_TERMS = 2_000


def diagnose(definition: Definition, probe: Mapping[str, np.ndarray]) -> list[str]:
    """Warnings, from some typical inputs of which the first row is the baseline."""
    values, rows = values_of(probe)
    states = _plausible_states(definition, values, rows)
    return [
        *_constants(definition, probe),
        *_negative_states(definition, {**values, **states}, rows),
        *_foreign_infections(definition, take({**values, **states}, rows - 1)),
        *_threshold(definition, take(values, slice(1))),
    ]


def _plausible_states(definition: Definition, values: Values, rows: int) -> dict[Node, np.ndarray]:
    """Positive states no greater than at the start, which keeps them within bounds such as 1 − i ≥ 0."""
    system, random = definition.system, np.random.default_rng(0)
    initial = np.abs(Formula(list(system.initial.values())).table(values, rows))
    least = np.where(initial > 0, initial, np.inf).min(axis=1, keepdims=True, initial=1) / (
        1 + len(system.rates)
    )
    states = np.where(initial > 0, initial, least) * 10 ** random.uniform(-4, 0, initial.shape)
    return {**dict(zip(system.rates, states.T, strict=True)), TIME: random.uniform(0, system.end, rows)}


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


def _foreign_infections(definition: Definition, point: Values) -> Iterator[str]:
    """A term of F that is not in its equation would be subtracted into V, and give a wrong R0 silently."""
    if derived := definition.next_generation:
        for state, new in zip(definition.system.infected, derived.arrivals, strict=True):
            wanted, present = _terms(new, point), _terms(definition.system.rates[state], point)
            if new is not ZERO and wanted and present:
                matched = np.isclose(np.array(wanted)[:, None], present, rtol=1e-9, atol=0, equal_nan=True)
                if not matched.any(axis=1).all():
                    yield (
                        f"{definition.source.label(('r0', 'new_infections', state.value))} has a term that "
                        f"equations.{state.value} does not. If the two should agree, R0 is wrong: "
                        "name the term once in [define], and use it in both."
                    )


def _terms(expression: Node, point: Values) -> list[float]:
    """The values of the terms once products are multiplied out; empty if there are too many."""
    order = in_order([expression])
    value = dict(zip(order, Formula(order)(point), strict=True))
    terms: dict[Node, list[float]] = {}
    for node in order:
        parts = [terms[arg] for arg in node.args]
        if node.op in ("+", "-", "neg"):
            terms[node] = [
                *(parts[0] if node.op != "neg" else ()),
                *(x if node.op == "+" else -x for x in parts[-1]),
            ]
        elif node.op == "*" and len(parts[0]) * len(parts[1]) <= _MOST_TERMS:
            terms[node] = [a * b for a, b in product(*parts)]
        elif node.op == "/" and value[node.args[1]]:
            terms[node] = [x / float(value[node.args[1]]) for x in parts[0]]
        else:
            terms[node] = [float(value[node])]
        if len(terms[node]) > _MOST_TERMS:
            return []
    return terms[expression]


def _threshold(definition: Definition, baseline: Values) -> Iterator[str]:
    derived, system = definition.next_generation, definition.system
    if not derived:
        return
    if TIME in symbols_in(system.reduced_to(system.infected).rates.values()):
        yield (
            "The equations depend on t, so R0 is that of the system frozen at t = 0. "
            "Under seasonal forcing this is not the invasion threshold."
        )
    used, not_unique = symbols_in(derived.entries), "The disease-free equilibrium is not unique"
    if free := [state.value for state in used if derived.healthy.rates.get(state) is ZERO]:
        yield f"{not_unique}, so R0 takes {', '.join(free)} at the initial values."
    elif DiseaseFree(derived, derived.entries).settle(baseline, 1).neutral[0]:
        yield f"{not_unique}, so R0 takes the one reached from the initial state."
    for state, value in derived.fixed.items():
        if state in system.rates and state not in system.infected:
            nudged = substitute([system.rates[state]], {state: value * (1 + 1e-6)})
            rate, nearby = DiseaseFree(derived, [system.rates[state], *nudged])(baseline, 1)[0][:, 0]
            if abs(rate) > max(abs(nearby - rate), 1e-12 * abs(Formula([value])(baseline)[0])):
                yield (
                    f"{definition.source.label(('r0', 'disease_free', state.value))} is not an equilibrium: "
                    f"{state.value} changes there at a rate of {rate:.3g}. R0 uses it all the same."
                )
