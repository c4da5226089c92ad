"""A model file's equations, typeset."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from uqpipe._ode.language.definition import read_definition
from uqpipe._report.prose import Prose, named, prose
from uqpipe._report.symbols import Notation
from uqpipe._report.typeset import Piece, Typesetter
from uqpipe._report.view import RunView
from uqpipe._toml import Source

_MOST_EQUATIONS = 150
_LINE_WIDTH = 70


@dataclass(frozen=True)
class Equation:
    left: Piece
    terms: list[Piece]

    @property
    def latex(self) -> str:
        """For an `align` environment, broken into lines."""
        lines, width = [f"{self.left.latex} &="], 0
        for term in self.terms:
            if width and width + term.width > _LINE_WIDTH:
                lines.append(r"&\quad")
                width = 0
            lines[-1] += f" {term.latex}"
            width += term.width
        return " \\\\\n".join(lines)


@dataclass(frozen=True)
class Group:
    """`brief` equations are short enough to share a line."""

    title: str
    equations: list[Equation]
    remark: Prose = ()
    brief: bool = False


def equation_groups(run: RunView) -> list[Group]:
    """None for a model that is not a file of equations."""
    return [group for group in _groups(run, run.source) if group.equations] if run.source else []


def _groups(run: RunView, source: Source) -> Iterator[Group]:
    definition = read_definition(source)
    file = definition.file
    names = [*run.parameters, *run.outputs, *definition.parameters, *file.define, *file.equations]
    typesetter = Typesetter(Notation(names))

    def group(title: str, entries: Mapping[str, str], left: str = "name", remark: Prose = ()) -> Group:
        shown = islice(entries.items(), _MOST_EQUATIONS)
        equations = [
            Equation(getattr(typesetter, left)(name), typesetter.terms(right)) for name, right in shown
        ]
        if len(entries) > _MOST_EQUATIONS:
            remark = prose(
                f"These are the first {_MOST_EQUATIONS} of {len(entries):,}; inputs/model.toml has all."
            )
        return Group(title, equations, remark, brief=left == "at_start")

    yield group("Equations", file.equations, "rate")
    yield group("Definitions", file.define)
    yield group("Initial state", {name: file.initial[name] for name in file.equations}, "at_start")
    if file.r0:
        from uqpipe._ode.r0.shown import shown_formula

        remark = prose("Infected: ", named(file.r0.infected, 40), ".")
        if formula := shown_formula(definition, _baseline_and_ends(run)):
            if formula.states:
                remark = prose(
                    remark, " The formula takes ", named(formula.states), " at the disease-free equilibrium."
                )
            if formula.is_partial:
                remark = prose(remark, " The formula holds at the baseline, but not all over the ranges.")
            yield group("Basic reproduction number", {"R0": formula.text}, remark=remark)
    yield group("Outputs", {name: entry.expression for name, entry in file.outputs.items()})


def _baseline_and_ends(run: RunView) -> dict[str, np.ndarray]:
    """A row of baselines, and rows of the least and the greatest values that the run can have met."""
    columns = {}
    for name, row in run.parameters.items():
        ends = [row.baseline] * 2 if row.fixed else row.ppf(np.array([1e-3, 1 - 1e-3]))
        columns[name] = np.array([row.baseline, *ends], dtype=float)
    return columns
