"""Morris's one-at-a-time trajectories."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uqpipe._ranges import Parameter
from uqpipe._sampling.design import Drawn, factors_of, gather, require_samples, unit_problem

LEVELS = 4
_LEAST_TRAJECTORIES = 4
# The grid includes its ends, so that of an unbounded distribution leaves this much out of each tail.
_TAIL = 0.025


@dataclass(frozen=True)
class MorrisDesign(Drawn):
    """A block is a trajectory, which moves each factor once on a grid of quantiles."""

    blocks: int
    factors: dict[str, tuple[str, ...]]
    kind = "morris"

    @property
    def block_rows(self) -> int:
        return len(self.factors) + 1

    @property
    def problem(self) -> dict[str, Any]:
        """The parameters and their groups as SALib describes them."""
        labels = {name: f"g{i}" for i, members in enumerate(self.factors.values()) for name in members}
        return unit_problem(len(self.parameters), [labels[name] for name in self.names])

    @cached_property
    def grid(self) -> np.ndarray:
        """Each trajectory in the unit cube, shape (blocks, block_rows, parameters)."""
        from SALib.sample import morris

        rows = morris.sample(self.problem, self.blocks, num_levels=LEVELS, seed=self.seed)
        return rows.reshape(self.blocks, self.block_rows, -1)

    def values(self, start: int, stop: int) -> np.ndarray:
        steps = gather(lambda _: self.grid, [0, self.blocks], start, stop).reshape(-1, len(self.parameters))
        return np.take_along_axis(self._levels, np.rint(steps * (LEVELS - 1)).astype(int), axis=0)

    @cached_property
    def _levels(self) -> np.ndarray:
        tails = np.array([0.0 if np.isfinite(p.support).all() else _TAIL for p in self.parameters])
        return self.from_quantiles(np.linspace(tails, 1 - tails, LEVELS))


def morris_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> MorrisDesign:
    factors = factors_of(parameters)
    rows = len(factors) + 1
    require_samples(samples, _LEAST_TRAJECTORIES * rows, f"Morris trajectories of {rows} evaluations")
    blocks = math.ceil(samples / rows)
    notice = f"Morris spends the {samples} samples on {blocks} trajectories of {rows} evaluations."
    return MorrisDesign(parameters, seed, (notice,), blocks, factors)
