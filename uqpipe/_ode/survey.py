"""The equilibria at the baseline, the bifurcation at R0 = 1, and the diagram along a parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._inputs.axis import Axis, Curve, crossings, moved_inputs
from uqpipe._ode.diagnosis import diagnose
from uqpipe._ode.equilibria.bifurcation import Threshold, r0_curve, threshold_bifurcation
from uqpipe._ode.equilibria.diagram import Diagram, trace_branches
from uqpipe._ode.equilibria.search import Equilibrium, find_equilibria
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.r0.warnings import r0_rule_warnings

_WIDENINGS = 3


def _no_r0(values: np.ndarray) -> np.ndarray:
    return np.full(len(values), math.nan)


@dataclass(frozen=True)
class Survey:
    """`r0` is that of the baseline. `curve` gives it along `axis`, which has the span really followed."""

    thresholds: tuple[Threshold, ...]
    equilibria: tuple[Equilibrium, ...] = ()
    r0: float = math.nan
    axis: Axis | None = None
    diagram: Diagram | None = None
    curve: Curve = _no_r0
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


def survey(
    definition: Definition, values: Mapping[str, float], probe: Mapping[str, np.ndarray], along: Axis | None
) -> Survey:
    found, derived = find_equilibria(definition, values, follow=True), definition.next_generation
    if along:
        path = _followed(definition, values, along)
    else:
        path = Survey((threshold_bifurcation(definition, values),) if derived else ())
    r0 = r0_curve(derived, values, ())(np.zeros(1)).item() if derived else math.nan
    warnings = [*diagnose(definition, probe), *found.warnings, *path.warnings]
    if path.axis:
        inputs = moved_inputs(values, path.axis.names, np.linspace(path.axis.low, path.axis.high, 201))
        warnings += r0_rule_warnings(definition, inputs, "part of the diagram")
    notices = (*found.notices, *path.notices)
    return replace(path, equilibria=found.equilibria, r0=r0, warnings=tuple(warnings), notices=notices)


def _followed(definition: Definition, values: Mapping[str, float], axis: Axis) -> Survey:
    """A span that the user did not give is widened to show the baseline, R0 = 1 and the fold."""
    derived, baseline = definition.next_generation, values[axis.names[0]]
    r0 = r0_curve(derived, values, axis.names) if derived else _no_r0
    is_free = axis.origin != "given"
    low, high = (min(axis.low, baseline), max(axis.high, baseline)) if is_free else (axis.low, axis.high)
    if derived and is_free:
        inside = _crossings(r0, low, high)
        beyond = [] if inside else [threshold_bifurcation(definition, values, axis.names).value]
        # The diagram needs some room on both sides of R0 = 1.
        for value in filter(math.isfinite, [*inside, *beyond]):
            room = min(abs(value) / 2, (high - low) / 10 if inside else math.inf)
            low = value - room if value - low < room / 5 else low
            high = value + room if high - value < room / 5 else high
    for widening in range(_WIDENINGS + 1):
        found = _crossings(r0, low, high)
        hints = [baseline, *(value * factor for value in found for factor in (0.999, 1.001))]
        diagram = trace_branches(definition, values, axis.names, (low, high), hints)
        below, above = (_fold_is_beyond(diagram, r0, end, high - low) for end in (low, high))
        below &= low > 0
        if not (is_free and (below or above)) or widening == _WIDENINGS:
            break
        low, high = low / 100 if below else low, low + 3 * (high - low) if above else high
    thresholds = [
        threshold_bifurcation(
            definition, {**values, **dict.fromkeys(axis.names, value)}, axis.names, (low, high)
        )
        for value in (found or [baseline] if derived else ())
    ]
    warnings, notices = list(diagram.warnings), []
    if below or above:
        warnings.append(
            f"Endemic equilibria with R0 below 1 go on past {axis.label} = {low if below else high:.6g}, "
            f"so a fold may lie beyond. Give a wider span, as in --along {axis.label}=LOW:HIGH."
        )
    if (low, high) != (axis.low, axis.high) or axis.origin == "assumed":
        notices.append(
            f"The diagram runs from {axis.label} = {low:.6g} to {high:.6g}, past what the table gives. "
            f"--along {axis.label}=LOW:HIGH sets the span."
        )
    followed = replace(axis, low=low, high=high)
    return Survey(
        tuple(thresholds),
        axis=followed,
        diagram=diagram,
        curve=r0,
        warnings=tuple(warnings),
        notices=tuple(notices),
    )


def _crossings(r0: Curve, low: float, high: float) -> list[float]:
    grid = np.linspace(low, high, 201)
    return crossings(r0, grid, r0(grid))


def _fold_is_beyond(diagram: Diagram, r0: Curve, end: float, width: float) -> bool:
    """Whether an endemic branch leaves the span there with R0 below 1."""
    ends = [
        value for each in diagram.branches if each.kind == "endemic" for value in each.points[[0, -1], -1]
    ]
    return any(abs(value - end) < 1e-9 * width for value in ends) and r0(np.array([end])).item() < 1 - 1e-3
