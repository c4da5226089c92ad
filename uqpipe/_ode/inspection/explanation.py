"""What `check` prints of a model file."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from uqpipe._errors import first_few
from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import total
from uqpipe._inputs.ranges import Ranges
from uqpipe._ode.inspection.contents import arrays, baseline_values, forcings, numbers
from uqpipe._ode.inspection.data_lines import array_lines, counted, extent, forcing_lines
from uqpipe._ode.inspection.event_lines import event_lines
from uqpipe._ode.inspection.traits import traits_of
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.next_generation import NextGeneration
from uqpipe._ode.language.schema import DATE
from uqpipe._ode.language.system import System
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.r0.threshold import DiseaseFree, Rule, reproduction_number
from uqpipe._ode.r0.warnings import has_cycle

_MOST_LABELS, _MOST_ELEMENTS = 20, 6
_STATE_TITLES = {
    Rule.EQUILIBRIUM: "Disease-free equilibrium at the baseline",
    Rule.LIMIT: "Disease-free shares at the baseline, in a population that grows or shrinks for ever",
}


def explained(
    definition: Definition, ranges: Ranges, probe: Mapping[str, np.ndarray]
) -> dict[str, list[str]]:
    file, values = definition.file, baseline_values(ranges.baseline)
    parts = {
        "Indices": list(_indices(definition)),
        "Data": [
            *(line for array in arrays(definition, values) for line in array_lines(array)),
            *(line for forcing in forcings(definition, values) for line in forcing_lines(forcing)),
        ],
        "Equations": list(_equations(definition)) if file.equations or file.index else [],
        "Events": list(event_lines(definition, values)),
        "Time": [] if traits_of(definition).is_plain else list(_time(definition)),
        "Control": list(_control(definition)),
    }
    parts = {title: lines for title, lines in parts.items() if lines}
    if (derived := definition.next_generation) and not has_cycle(definition):
        rule, state = _disease_free(definition.system, derived, ranges.baseline)
        title = _STATE_TITLES.get(rule, "Initial state at the baseline, with the infected put back")
        parts[title] = [", ".join(_in_short(definition, state))]
    if definition.period and file.r0:
        length = f"{numbers([definition.period], values).item():g}"
        own = length if definition.period.op == "constant" else f"{file.r0.period}, {length} at the baseline"
        parts["R0, under periodic forcing"] = [
            f"R0 is the threshold over a period of {own}.",
            "Divided by it, new infections leave the infected neither more nor fewer after a period.",
            *["Without infection the other states go round a cycle, and R0 is taken along that."]
            * has_cycle(definition),
        ]
    from uqpipe._ode.r0.formula import shown_formula

    if formula := shown_formula(definition, probe):
        lines = parts["R0, from the next-generation matrix"] = [
            f"R0 = {formula.text}",
            f"LaTeX: R_0 = {formula.latex}",
        ]
        if formula.states:
            lines.append(f"where {', '.join(formula.states)} take their disease-free values")
        if formula.is_partial:
            lines.append("This holds at the baseline, but not all over the ranges.")
    return parts


def _indices(definition: Definition) -> Iterator[str]:
    for name, labels in definition.scope.lines.indices.labels.items():
        if isinstance(other := definition.file.index[name], str):
            yield f"{name}: the labels of {other}"
        elif name in definition.scope.lines.indices.counted:
            yield f"{name}: 1 to {len(labels)}"
        else:
            yield f"{name}: {first_few(labels, _MOST_LABELS)} ({counted(len(labels), 'label')})"


def _equations(definition: Definition) -> Iterator[str]:
    file, start = definition.file, definition.system.start
    starts = {key: f"{key}({start:g}) = {text}" for key, text in file.initial.items()}
    yield from (f"{name} = {text}" for name, text in file.define.items())
    # With indices, an initial value need not cover the same elements as the equation of the same key.
    beside = {} if file.index else starts
    for key, text in file.equations.items():
        yield f"d{key}/dt = {text}" + (f"    {beside[key]}" if key in beside else "")
    yield from (line for key, line in starts.items() if key not in beside or key not in file.equations)
    if file.index and file.equations:
        sizes = {name: len(members) for name, members in _by_family(definition, definition.states).items()}
        shares = first_few(
            [f"{size:,} of " * (size > 1) + name for name, size in sizes.items()], _MOST_LABELS
        )
        yield f"Written out, that is {counted(len(definition.states), 'state')}: {shares}."


def _time(definition: Definition) -> Iterator[str]:
    if time := definition.file.time:
        system = definition.system
        unit = f" ({time.unit})" * bool(time.unit)
        origin = f", where 0 is {time.start}" * bool(DATE.fullmatch(time.start.strip()))
        yield f"t runs from {system.start:g} to {system.start + system.end:g}{unit}{origin}."


def _control(definition: Definition) -> Iterator[str]:
    if (control := definition.file.control) and (controlled := definition.controlled):
        yield f"minimise {control.minimise}, up to t = {controlled.system.start + controlled.system.end:g}"
        yield from (f"{low} <= {key} <= {high}" for key, (low, high) in control.bounds.items())
        yield from [" ".join(control.caveat.split())] * bool(control.caveat)


def _by_family(definition: Definition, names: Iterable[str]) -> dict[str, list[str]]:
    elements, found = definition.scope.lines.indices.elements, defaultdict(list)
    for name in names:
        found[elements[name].family if name in elements else name].append(name)
    return found


def _in_short(definition: Definition, state: Mapping[str, float]) -> Iterator[str]:
    texts = {name: "undefined" if math.isnan(x) else f"{x + 0.0:.8g}" for name, x in state.items()}
    for family, names in _by_family(definition, state).items():
        if len(names) > 1 and len({texts[name] for name in names}) == 1:
            yield f"every {family} = {texts[names[0]]}"
        elif len(names) > _MOST_ELEMENTS:
            values = np.array([state[name] for name in names])
            gaps = f", {np.isnan(values).sum()} undefined" * bool(np.isnan(values).any())
            yield f"{family} {extent(values)} ({len(names):,} elements{gaps}, total {values.sum():.8g})"
        else:
            yield from (f"{name} = {texts[name]}" for name in names)


def _disease_free(
    system: System, derived: NextGeneration, baseline: Mapping[str, float]
) -> tuple[Rule, dict[str, float]]:
    """Where R0 is taken. In a limit, that is as shares of the states that bear on the infection."""
    inputs = values_of(repeated(baseline))
    rule = Rule(reproduction_number(derived).solve(*inputs).rules[0])
    states = system.reduced_to(system.infected).states if rule == Rule.LIMIT else system.states
    asked = [state / total(states) for state in states] if rule == Rule.LIMIT else states
    found = dict(zip(states, DiseaseFree(derived, asked)(*inputs)[0][:, 0], strict=True))
    if rule == Rule.EQUILIBRIUM:
        # One state that never settles, such as a cycling count, need not hide the rest.
        found |= {x: DiseaseFree(derived, [x])(*inputs)[0].item() for x in found if np.isnan(found[x])}
    return rule, {state.value: float(value) for state, value in found.items()}
