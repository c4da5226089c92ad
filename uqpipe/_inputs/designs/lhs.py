"""Latin hypercube samples."""

from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from uqpipe._inputs.designs.design import Drawn, gather, require_samples, unit_problem
from uqpipe._inputs.ranges import Parameter

# With fewer rows than this beyond one a parameter, PRCC has no degrees of freedom for an interval.
_SPARE_ROWS = 4


@dataclass(frozen=True)
class LatinDesign(Drawn):
    """Independent Latin hypercubes of the given sizes, one after another."""

    sizes: tuple[int, ...]
    # Shared with the doubled design, whose first hypercubes are the same.
    _drawn: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    kind = "lhs"

    @property
    def blocks(self) -> int:
        return sum(self.sizes)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(self._hypercube, [0, *accumulate(self.sizes)], start, stop)

    def doubled(self) -> "LatinDesign":
        return replace(self, sizes=(*self.sizes, self.blocks))

    def _hypercube(self, index: int) -> np.ndarray:
        from SALib.sample import latin

        if index not in self._drawn:
            seed = [self.seed, index] if index else self.seed
            quantiles = latin.sample(unit_problem(len(self.parameters)), self.sizes[index], seed=seed)
            self._drawn[index] = self.from_quantiles(quantiles)
        return self._drawn[index]


def latin_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> LatinDesign:
    require_samples(samples, len(parameters) + _SPARE_ROWS, f"{len(parameters)} varied parameters")
    return LatinDesign(parameters, seed, (), (samples,))
