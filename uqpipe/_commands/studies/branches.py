"""Chooses the span of a bifurcation diagram, and makes its tables."""

import math

import numpy as np
import pandas as pd

from uqpipe._commands.studies.study import with_columns
from uqpipe._ode.survey import Survey

_BIFURCATION_COLUMNS = ["kind", "parameter", "value", "R0", "direction", "a", "b", "note"]


def bifurcation_table(path: Survey) -> pd.DataFrame:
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
                r0, note = path.curve(np.array([value])).item(), f"on the {branch.kind} branch"
                rows.append((event.kind, path.axis.label, value, r0, "", math.nan, math.nan, note))
                states.append(dict(zip(path.diagram.names, event.point[:-1].tolist(), strict=True)))
    return with_columns(pd.DataFrame(rows, columns=_BIFURCATION_COLUMNS), pd.DataFrame(states), "state.")


def branch_table(path: Survey) -> pd.DataFrame:
    assert path.diagram and path.axis
    names, branches = path.diagram.names, path.diagram.branches
    points = np.vstack([np.empty((0, len(names) + 1)), *(branch.points for branch in branches)])
    rows = [
        (number, branch.kind, stability, path.axis.label)
        for number, branch in enumerate(branches, start=1)
        for stability in branch.stability
    ]
    table = pd.DataFrame(rows, columns=["branch", "kind", "stability", "parameter"])
    table = table.assign(value=points[:, -1], R0=path.curve(points[:, -1]) if len(points) else [])
    return with_columns(table, pd.DataFrame(points[:, :-1], columns=list(names)), "state.")
