"""The tables of equilibria, bifurcations and branches, and what they say."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup, equations
from uqpipe._inputs.axis import read_axis

if TYPE_CHECKING:
    from uqpipe._ode.model import Equilibrium, Survey

_BIFURCATION_COLUMNS = ["kind", "parameter", "value", "R0", "direction", "a", "b", "note"]
_WORDS = {
    "kind": ("disease-free", "endemic", "interior", "boundary", "threshold", "fold", "Hopf", "branch point"),
    "stability": ("stable", "unstable", "non-hyperbolic", "undetermined"),
    "direction": ("forward", "backward"),
}
_NOTES = {
    "non-hyperbolic": "a real part is 0, so the eigenvalues do not decide its stability",
    "undetermined": "the rates have no derivative here",
}


def plan_equilibria(setup: Setup, along: str | None) -> Plan[Any]:
    model = equations(setup.model, "The search for equilibria").require_equations("equilibria")
    axis = None if along is None else read_axis(setup.name, setup.ranges, along, "--along")

    def compute(plan: Plan[Any], work: Work) -> Finished:
        found = model.equilibria(setup.ranges, setup.probe, axis)
        tables = {
            "equilibria": _equilibrium_table(found.equilibria, found.r0),
            "eigenvalues": _eigenvalue_table(found.equilibria),
            "bifurcations": _bifurcation_table(found),
            **({"branches": _branch_table(found)} if found.diagram else {}),
        }
        summary = [*_at_baseline(found, bool(model.infected)), *_bifurcations(tables["bifurcations"], found)]
        return plan.finished(tables, warnings=found.warnings, notices=found.notices, summary=summary)

    with_states = ("equilibria", "bifurcations", "branches")
    return plan_for(
        "equilibria",
        [setup],
        {"along": axis and asdict(axis)},
        compute,
        columns={
            table: COMMANDS["equilibria"].tables[table].beside(model.states, "state.")
            for table in with_states
        },
        values=_WORDS | {"parameter": [*setup.ranges.names, *([axis.label] if axis else [])]},
    )


def _at_baseline(found: Survey, has_r0: bool) -> Iterator[str]:
    r0 = found.r0
    if has_r0:
        yield "R0 is undefined at the baseline." if math.isnan(r0) else f"R0 = {r0:.6g} at the baseline."
    if not found.equilibria:
        yield "The search found no non-negative equilibrium."
    if r0 < 1 and any(each.kind == "endemic" and each.stability == "stable" for each in found.equilibria):
        yield "R0 < 1 is not enough to eliminate the infection: an endemic equilibrium is stable."


def _equilibrium_table(found: Sequence[Equilibrium], r0: float) -> pd.DataFrame:
    rows = [
        (
            number,
            each.kind,
            each.stability,
            each.eigenvalues[0].real if len(each.eigenvalues) else math.nan,
            each.reached,
            r0,
            _note(each),
        )
        for number, each in enumerate(found, start=1)
    ]
    table = pd.DataFrame(
        rows, columns=["equilibrium", "kind", "stability", "growth", "reached", "R0", "note"]
    )
    return with_columns(table, pd.DataFrame([each.states for each in found]), "state.")


def _note(found: Equilibrium) -> str:
    if found.on_threshold:
        return "on a threshold, where a switch is on for a share of the time"
    return "one point of a continuum" if found.in_continuum else _NOTES.get(found.stability, "")


def _eigenvalue_table(found: Sequence[Equilibrium]) -> pd.DataFrame:
    rows = [
        (number, root.real, root.imag)
        for number, each in enumerate(found, start=1)
        for root in each.eigenvalues
    ]
    return pd.DataFrame(rows, columns=["equilibrium", "real", "imaginary"])


def _bifurcations(table: pd.DataFrame, path: Survey) -> Iterator[str]:
    for missing in path.thresholds:
        if math.isnan(missing.value):
            yield f"There is no bifurcation to classify: {missing.note}."
    for row in table.itertuples():
        place = f"{row.parameter} = {row.value:.6g}"
        r0 = "" if math.isnan(row.R0) else f"R0 = {row.R0:.6g}"
        if row.kind == "threshold" and row.direction:
            coefficients = f"a = {row.a:.4g} and b = {row.b:.4g}"
            yield f"The bifurcation at {r0} is {row.direction}: {coefficients} at {place}."
        elif row.kind == "threshold":
            yield f"R0 is 1 at {place}, but the direction of the bifurcation is undecided: {row.note}."
        elif row.kind == "fold" and r0:
            yield f"There is a fold at {place}: the critical R0 is {row.R0:.6g}."
        else:
            what = "Hopf point, where oscillations begin or end," if row.kind == "Hopf" else row.kind
            yield f"There is a {what} at {place}{f' ({r0})' * bool(r0)}."


def _bifurcation_table(path: Survey) -> pd.DataFrame:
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


def _branch_table(path: Survey) -> pd.DataFrame:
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
