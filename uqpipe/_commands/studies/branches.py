"""Chooses the span of a bifurcation diagram, and makes its tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from uqpipe._commands.studies.study import with_columns
from uqpipe._inputs.axis import Axis
from uqpipe._ode.equilibria import (
    Diagram,
    Threshold,
    crossings,
    r0_curve,
    threshold_bifurcation,
    trace_branches,
)
from uqpipe._ode.equilibria.crossing import Curve
from uqpipe._ode.language.definition import Definition

_WIDENINGS = 3
_BIFURCATION_COLUMNS = ["kind", "parameter", "value", "R0", "direction", "a", "b", "note"]


def _no_r0(values: np.ndarray) -> np.ndarray:
    return np.full(len(values), math.nan)


@dataclass(frozen=True)
class Continuation:
    """`axis` has the span that was really followed."""

    thresholds: tuple[Threshold, ...]
    axis: Axis | None = None
    diagram: Diagram | None = None
    r0: Curve = _no_r0
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


def continue_along(definition: Definition, values: Mapping[str, float], axis: Axis) -> Continuation:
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
    return Continuation(tuple(thresholds), followed, diagram, r0, tuple(warnings), tuple(notices))


def _crossings(r0: Curve, low: float, high: float) -> list[float]:
    grid = np.linspace(low, high, 201)
    return crossings(r0, grid, r0(grid))


def _fold_is_beyond(diagram: Diagram, r0: Curve, end: float, width: float) -> bool:
    """Whether an endemic branch leaves the span there with R0 below 1."""
    ends = [
        value for each in diagram.branches if each.kind == "endemic" for value in each.points[[0, -1], -1]
    ]
    return any(abs(value - end) < 1e-9 * width for value in ends) and r0(np.array([end])).item() < 1 - 1e-3


def bifurcation_table(path: Continuation) -> pd.DataFrame:
    known = [each for each in path.thresholds if math.isfinite(each.value)]
    rows = [("threshold", t.parameter, t.value, t.r0, t.direction, t.a, t.b, t.note) for t in known]
    states = [each.states for each in known]
    if path.diagram and path.axis:
        for branch in path.diagram.branches:
            for event in branch.events:
                value = event.point[-1]
                if branch.kind == "disease-free" and any(
                    math.isclose(value, t.value, rel_tol=1e-5) for t in known
                ):
                    continue
                r0, note = path.r0(np.array([value])).item(), f"on the {branch.kind} branch"
                rows.append((event.kind, path.axis.label, value, r0, "", math.nan, math.nan, note))
                states.append(dict(zip(path.diagram.names, event.point[:-1].tolist(), strict=True)))
    return with_columns(pd.DataFrame(rows, columns=_BIFURCATION_COLUMNS), pd.DataFrame(states), "state.")


def branch_table(path: Continuation) -> pd.DataFrame:
    assert path.diagram and path.axis
    names, branches = path.diagram.names, path.diagram.branches
    points = np.vstack([np.empty((0, len(names) + 1)), *(branch.points for branch in branches)])
    rows = [
        (number, branch.kind, stability, path.axis.label)
        for number, branch in enumerate(branches, start=1)
        for stability in branch.stability
    ]
    table = pd.DataFrame(rows, columns=["branch", "kind", "stability", "parameter"])
    table = table.assign(value=points[:, -1], R0=path.r0(points[:, -1]) if len(points) else [])
    return with_columns(table, pd.DataFrame(points[:, :-1], columns=list(names)), "state.")
