"""A design's side of an analysis, which all outputs share, and what a table may have that a design has not.

Its inputs may vary together, which the methods do not expect. Its rows may have equal inputs: these are one
point of the inputs' space, and counted as many they make chance look significant.
"""

import math
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import Design, data_design

_Result = TypeVar("_Result")
# The chance that a table of independent inputs is taken for dependent, whatever its size.
_FALSE_ALARM = 1e-4
# A weaker correlation moves no index by as much as its noise floor.
_LEAST_CORRELATION = 0.05
_MOST_ROWS = 32_768


class Sample:
    def __init__(self, design: Design, seed: int) -> None:
        self.design, self.is_table = design, design.kind == "data"
        self._seed = int(seed)
        self._shared: dict[Hashable, Any] = {}

    @cached_property
    def values(self) -> np.ndarray:
        """The whole design. Only for those with one row a sample."""
        return self.design.values(0, self.design.blocks)

    def random(self, purpose: str) -> np.random.Generator:
        """A fresh generator, so that no result depends on which other outputs and methods were asked for."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(key,)))

    def resized(self, design: Design) -> "Sample":
        """For a design that starts with this one, or that this one starts with."""
        other = Sample(design, self._seed)
        other._shared = self._shared
        return other

    def shared(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """The result of `compute`, worked out for the first output that needs it.

        It outlasts a change of size, so in a design that can grow, `key` must tell how many rows it is from.
        """
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    @cached_property
    def correlated(self) -> list[tuple[str, str]]:
        """The pairs of a table's inputs that vary together, the strongest first."""
        # The inputs of a design that was drawn are independent by construction.
        if not self.is_table:
            return []
        from scipy.special import ndtri

        random, names = self.random("dependence"), self.design.names
        values = self.values[random.permutation(self.design.blocks)[:_MOST_ROWS]]
        count, (i, j) = len(values), np.triu_indices(len(names), 1)
        if count < 3 or not len(i):
            return []
        # Without ties the test holds for inputs with rare values too. Folded ranks show a U or a funnel.
        order = np.array([untied(column, random) for column in values.T])
        correlations = np.corrcoef(np.vstack([order, np.abs(2 * order - (count - 1))]))
        strength = np.abs(correlations).reshape(2, len(names), 2, len(names)).max(axis=(0, 2))[i, j]
        # A correlation of ranks has the variance 1/(n - 1), and tails thinner than the normal's.
        by_chance = -ndtri(_FALSE_ALARM / (8 * len(i))) / np.sqrt(count - 1)
        found = np.flatnonzero(strength > max(_LEAST_CORRELATION, by_chance))
        found = found[np.argsort(-strength[found].round(9), kind="stable")]
        return [(names[i[pair]], names[j[pair]]) for pair in found]


def ranks(rows: np.ndarray) -> np.ndarray:
    """Ranks from 0 within each row; ties share their mean. Several times as fast as SciPy's stable sort."""
    ranked = np.empty(rows.shape)
    positions = np.arange(rows.shape[1], dtype=float)
    for row, result in zip(np.ascontiguousarray(rows), ranked, strict=True):
        order = row.argsort()
        ordered = row[order]
        changes = ordered[1:] != ordered[:-1]
        if changes.all():
            result[order] = positions
        else:
            edges = np.flatnonzero(np.r_[True, changes, True])
            result[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, np.diff(edges))
    return ranked


def untied(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Ranks from 0, with ties broken at random. Broken by position, they would echo a table's sorting."""
    return np.lexsort((random.random(len(values)), values)).argsort()


@dataclass(frozen=True)
class Averages:
    """Evaluations of a table's distinct rows. `values` has the shape (rows, points)."""

    design: Design
    values: np.ndarray

    def design_of(self, output: str) -> Design:
        return self.design

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        return self.values[start:stop]


@dataclass(frozen=True)
class Repeats:
    """The distinct rows of a table, in order of appearance, and which of them each row of it is."""

    inputs: Sample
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


def find_repeats(table: Sample, seed: int) -> Repeats | None:
    labels = pd.DataFrame(table.values).groupby(list(range(len(table.design.names))), sort=False).ngroup()
    firsts = np.unique(labels, return_index=True)[1]
    if len(firsts) == len(labels):
        return None
    return Repeats(Sample(data_design(table.design.names, table.values[firsts]), seed), labels.to_numpy())
