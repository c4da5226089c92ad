"""Saltelli's design on a scrambled Sobol sequence, made slab by slab.

The rows are bit for bit those of `SALib.sample.sobol`. They come straight from the SciPy generator that it
wraps, because its Python loop over every cell takes about as long as solving the model.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from uqpipe._inputs.designs.design import Drawn, factors_of, gather, require_samples
from uqpipe._inputs.ranges import Parameter

_LEAST_SAMPLES = 8
_SLAB = 1024
# The sequence has 30 bits and can hit 0, which is far out in an unbounded tail.
_LEAST_QUANTILE = 2.0**-31


@dataclass(frozen=True)
class SobolDesign(Drawn):
    """Blocks `[A, AB_1 … AB_k, (BA_1 … BA_k), B]`, where AB_j is A with factor j taken from B."""

    blocks: int
    factors: dict[str, tuple[str, ...]]
    second_order: bool
    _recent: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    kind = "sobol"

    @property
    def block_rows(self) -> int:
        return len(self.factors) * (2 if self.second_order else 1) + 2

    def values(self, start: int, stop: int) -> np.ndarray:
        pairs = gather(self._slab, range(0, self.blocks + 1, min(_SLAB, self.blocks)), start, stop)
        size = len(self.parameters)
        columns = (np.arange(size) + size * self._from_b).ravel()
        return pairs.take(columns, axis=1).reshape(-1, size)

    def twins(self, reach: Collection[str]) -> np.ndarray:
        sources = self._from_b[:, [name in reach for name in self.names]]
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(source.tobytes(), row) for row, source in enumerate(sources)])

    def representative(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B."""
        return np.arange(self.blocks), np.array([0, self.block_rows - 1])

    def doubled(self) -> "SobolDesign":
        return replace(self, blocks=2 * self.blocks, _recent={})

    @cached_property
    def _from_b(self) -> np.ndarray:
        """Whether each row of a block takes each parameter from B."""
        names = self.names
        crossed = np.array([[name in members for name in names] for members in self.factors.values()])
        a = np.zeros((1, len(names)), dtype=bool)
        return np.vstack([a, crossed, ~crossed, ~a] if self.second_order else [a, crossed, ~a])

    @cached_property
    def _sequence(self) -> Any:
        from scipy.stats import qmc

        return qmc.Sobol(d=2 * len(self.parameters), seed=self.seed)

    def _slab(self, index: int) -> np.ndarray:
        """The values of A and B side by side."""
        if index not in self._recent:
            if len(self._recent) > 1:
                del self._recent[next(iter(self._recent))]
            sequence = self._sequence
            if sequence.num_generated > index * _SLAB:
                sequence.reset()
            if skipped := index * _SLAB - sequence.num_generated:
                sequence.fast_forward(skipped)
            points = np.maximum(sequence.random(min(_SLAB, self.blocks)), _LEAST_QUANTILE)
            self._recent[index] = np.hstack([self.from_quantiles(half) for half in np.hsplit(points, 2)])
        return self._recent[index]


def sobol_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> SobolDesign:
    require_samples(samples, _LEAST_SAMPLES, "Sobol indices")
    blocks = 1 << (samples - 1).bit_length()
    notice = f"Sobol indices use {blocks} base samples: {samples} rounded up to a power of two."
    notices = (notice,) if blocks != samples else ()
    return SobolDesign(parameters, seed, notices, blocks, factors_of(parameters), second_order=False)
