"""The equilibria at the baseline, the bifurcation at R0 = 1, and the diagram along a parameter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._commands.setup import Setup
from uqpipe._commands.studies.branches import Continuation, bifurcation_table, branch_table, continue_along
from uqpipe._commands.studies.figures.equilibria import equilibrium_drawings
from uqpipe._commands.studies.study import Findings, StudyPlan, with_columns
from uqpipe._errors import InputError
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.axis import Axis, read_axis
from uqpipe._ode.diagnosis import diagnose
from uqpipe._ode.equilibria import Equilibrium, find_equilibria, moved_inputs, r0_curve, threshold_bifurcation
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.r0.warnings import r0_rule_warnings

_NOTES = {
    "non-hyperbolic": "a real part is 0, so the eigenvalues do not decide its stability",
    "undetermined": "the rates have no derivative here",
}


@dataclass(frozen=True, eq=False)
class EquilibriaPlan(StudyPlan):
    setup: Setup
    definition: Definition
    along: Axis | None
    command = "equilibria"
    tables = ("equilibria", "eigenvalues", "bifurcations", "branches")

    @property
    def setups(self) -> Sequence[Setup]:
        return (self.setup,)

    @property
    def settings(self) -> dict[str, Any]:
        return {"along": self.along and asdict(self.along)}

    @property
    def evaluations(self) -> int:
        """It takes no samples."""
        return 1

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        definition, values = self.definition, self.setup.ranges.baseline
        found = find_equilibria(definition, values, follow=True)
        if self.along:
            path = continue_along(definition, values, self.along)
        else:
            path = Continuation(
                (threshold_bifurcation(definition, values),) if definition.next_generation else ()
            )
        r0 = math.nan
        if derived := definition.next_generation:
            r0 = r0_curve(derived, values, ())(np.zeros(1)).item()
        tables = {
            "equilibria": _equilibrium_table(found.equilibria, r0),
            "eigenvalues": _eigenvalue_table(found.equilibria),
            "bifurcations": bifurcation_table(path),
        }
        if path.diagram:
            tables["branches"] = branch_table(path)
        warnings = [*diagnose(definition, self.setup.probe), *found.warnings, *path.warnings]
        warnings = list(dict.fromkeys([*warnings, *self._r0_rules(path)]))
        summary = [*self._at_baseline(found.equilibria, r0), *_bifurcations(tables["bifurcations"], path)]
        return Findings(
            self.record(warnings, [*found.notices, *path.notices]),
            self.setups,
            tables,
            equilibrium_drawings(self.setup, found.equilibria, r0, path),
            summary,
        )

    def _r0_rules(self, path: Continuation) -> list[str]:
        if not path.axis:
            return []
        grid = np.linspace(path.axis.low, path.axis.high, 201)
        inputs = moved_inputs(self.setup.ranges.baseline, path.axis.names, grid)
        return r0_rule_warnings(self.definition, inputs, "part of the diagram")

    def _at_baseline(self, found: Sequence[Equilibrium], r0: float) -> Iterator[str]:
        if self.definition.next_generation:
            yield "R0 is undefined at the baseline." if math.isnan(r0) else f"R0 = {r0:.6g} at the baseline."
        if not found:
            yield "The search found no non-negative equilibrium."
        if r0 < 1 and any(each.kind == "endemic" and each.stability == "stable" for each in found):
            yield "R0 < 1 is not enough to eliminate the infection: an endemic equilibrium is stable."


def plan_equilibria(setup: Setup, *, along: str | None = None) -> EquilibriaPlan:
    definition = setup.equations("The search for equilibria")
    if not definition.file.equations:
        raise InputError(f"{definition.source.origin} has no [equations], and so no equilibria.")
    return EquilibriaPlan(setup, definition, None if along is None else read_axis(setup, along, "--along"))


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


def _bifurcations(table: pd.DataFrame, path: Continuation) -> Iterator[str]:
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
