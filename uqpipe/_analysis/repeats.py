"""Rows of a table that have equal inputs.

They are one point of the inputs' space, not many. Counted as many, they make chance look significant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from uqpipe._analysis.cautions import listed
from uqpipe._analysis.inputs import Inputs
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import Design, data_design


@dataclass(frozen=True)
class Averages:
    """Evaluations of a table's distinct rows. `values` has the shape (rows, points)."""

    design: Design
    values: np.ndarray

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        return self.values[start:stop]


@dataclass(frozen=True)
class Repeats:
    """The distinct rows of a table, in order of appearance, and which of them each row of it is."""

    inputs: Inputs
    labels: np.ndarray

    def averages(self, values: np.ndarray) -> Averages:
        """From an output's values, shape (points, rows). Those that failed are left out of each mean."""
        return Averages(self.inputs.design, pd.DataFrame(values.T).groupby(self.labels).mean().to_numpy())

    def averaged_for(self, least_rows: int) -> bool:
        """Whether a method that needs this many rows should get the averages.

        If every combination of the inputs' values is there, chance has no part in which rows are, and so
        the repeats may stay where the averages would be too few.
        """
        values = self.inputs.values
        return len(values) >= least_rows or len(values) < math.prod(len(np.unique(x)) for x in values.T)

    def notice(self, averaged: Sequence[str], whole: Sequence[str]) -> str:
        """What was done for the methods that got the averages, and for those that got the `whole` table."""
        parts = [f"The {len(self.labels):,} rows repeat {self.inputs.design.blocks:,} sets of inputs."]
        if averaged:
            parts.append(
                f"For {listed(averaged)}, the outputs of rows with equal inputs are averaged, so the indices "
                "are those of the mean. The summary of uncertainty covers every row."
            )
        if whole:
            parts.append(
                f"For {listed(whole)} the averages would be too few, and every combination of values is "
                "there, so every row is used."
            )
        return " ".join(parts)


def find_repeats(table: Inputs, seed: int) -> Repeats | None:
    labels = pd.DataFrame(table.values).groupby(list(range(len(table.design.names))), sort=False).ngroup()
    firsts = np.unique(labels, return_index=True)[1]
    if len(firsts) == len(labels):
        return None
    return Repeats(Inputs(data_design(table.design.names, table.values[firsts]), seed), labels.to_numpy())
