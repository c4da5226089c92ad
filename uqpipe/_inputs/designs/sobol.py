"""Saltelli's design on independent scrambles of a Sobol sequence, which SALib draws.

The blocks are dealt from the scrambles in turn, so the first half of a design is itself a design.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from uqpipe._inputs.designs.design import Drawn, factors_of, gather, require_samples, unit_problem
from uqpipe._inputs.ranges import Parameter

SCRAMBLES = 8
# The sequence has 30 bits and can hit 0, which is far out in an unbounded tail.
_LEAST_QUANTILE = 2.0**-31


@dataclass(frozen=True)
class SobolDesign(Drawn):
    """Blocks `[A, AB_1 … AB_k, (BA_1 … BA_k), B]`, where AB_j is A with factor j taken from B.

    Block i is point i // `scrambles` of scramble i % `scrambles`. It is drawn in pieces of the given `sizes`.
    """

    sizes: tuple[int, ...]
    factors: dict[str, tuple[str, ...]]
    second_order: bool = False
    scrambles: int = SCRAMBLES
    # Shared with the doubled design, whose first pieces are the same.
    _drawn: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    kind = "sobol"

    @property
    def blocks(self) -> int:
        return sum(self.sizes)

    @property
    def block_rows(self) -> int:
        return len(self.factors) * (2 if self.second_order else 1) + 2

    def pairs(self, start: int, stop: int) -> np.ndarray:
        """A and B of some blocks, shape (blocks, 2, parameters)."""
        return gather(self._piece, [0, *accumulate(self.sizes)], start, stop)

    def values(self, start: int, stop: int) -> np.ndarray:
        size = len(self.parameters)
        # Column by column, which is how they are evaluated and stored.
        pairs = np.ascontiguousarray(self.pairs(start, stop).transpose(2, 0, 1))
        columns = np.repeat(pairs[..., :1], self.block_rows, axis=2)
        rows, crossed = np.nonzero(self.from_b)
        columns[crossed, :, rows] = pairs[crossed, :, 1]
        return columns.reshape(size, -1).T

    def with_rows(self, rows: np.ndarray) -> "SobolDesign":
        """This design with the rows that were stored for it, and so with nothing left to draw."""
        pairs = rows.reshape(self.blocks, self.block_rows, -1)[:, [0, -1]]
        return replace(self, sizes=(self.blocks,), _drawn={0: pairs})

    def twins(self, reach: Collection[str]) -> np.ndarray:
        sources = self.from_b[:, [name in reach for name in self.names]]
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(source.tobytes(), row) for row, source in enumerate(sources)])

    def representative(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B."""
        return np.arange(self.blocks), np.array([0, self.block_rows - 1])

    def doubled(self) -> "SobolDesign":
        return replace(self, sizes=(*self.sizes, self.blocks))

    @cached_property
    def from_b(self) -> np.ndarray:
        """Whether each row of a block takes each parameter from B."""
        names = self.names
        crossed = np.array([[name in members for name in names] for members in self.factors.values()])
        a = np.zeros((1, len(names)), dtype=bool)
        return np.vstack([a, crossed, ~crossed, ~a] if self.second_order else [a, crossed, ~a])

    def _piece(self, index: int) -> np.ndarray:
        if index not in self._drawn:
            skipped, count = (n // self.scrambles for n in (sum(self.sizes[:index]), self.sizes[index]))
            size = len(self.parameters)
            pairs = np.empty((count, self.scrambles, 2, size))
            for scramble in range(self.scrambles):
                seed = np.random.default_rng([self.seed, scramble]) if self.scrambles > 1 else self.seed
                pairs[:, scramble] = np.maximum(_points(size, skipped, count, seed), _LEAST_QUANTILE)
            self._drawn[index] = self.from_quantiles(pairs.reshape(-1, size)).reshape(-1, 2, size)
        return self._drawn[index]


def _points(size: int, skipped: int, count: int, seed: int | np.random.Generator) -> np.ndarray:
    """A and B in the unit cube, shape (count, 2, size), after the first points of one scramble."""
    from SALib.sample import sobol

    # SALib crosses A with B one cell at a time. With two groups it has the least to cross, and A and B are
    # the same. It compares numbers faster than names.
    problem = unit_problem(size, [0] + [1] * (size - 1) if size > 1 else None)
    # It warns against skipping a single point.
    skip = skipped * (skipped > 1)
    points = skipped + count - skip
    rows = sobol.sample(problem, points, calc_second_order=False, skip_values=skip, seed=seed)
    return rows.reshape(points, -1, size)[-count:, [0, -1]]


def sobol_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> SobolDesign:
    require_samples(samples, SCRAMBLES, "Sobol indices")
    blocks = 1 << (samples - 1).bit_length()
    notice = f"Sobol indices use {blocks} base samples: {samples} rounded up to a power of two."
    notices = (notice,) if blocks != samples else ()
    return SobolDesign(parameters, seed, notices, (blocks,), factors_of(parameters))


def single_scramble(parameters: tuple[Parameter, ...], samples: int, seed: int) -> SobolDesign:
    """The design that uqpipe 0.1 handed out."""
    return replace(sobol_design(parameters, samples, seed), scrambles=1)
