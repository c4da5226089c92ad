"""The Morris and eFAST designs that uqpipe 0.1 handed out, drawn again when their results return."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uqpipe._inputs.designs.design import factors_of, gather, unit_problem
from uqpipe._inputs.designs.efast import SearchCurves
from uqpipe._inputs.designs.morris import MorrisDesign, Paths
from uqpipe._inputs.ranges import Parameter

LEVELS = 4
HARMONICS = 4
# The grid includes its ends, so that of an unbounded distribution leaves this much out of each tail.
_TAIL = 0.025
_LEAST_REPEATS = 5
_LONGEST_CURVE = 4097


@dataclass(frozen=True)
class GridDesign(MorrisDesign):
    """SALib's trajectories on a grid of quantiles."""

    @cached_property
    def paths(self) -> Paths:
        from SALib.sample import morris

        problem = unit_problem(len(self.parameters), [f"g{owner}" for owner in self._owners])
        rows = morris.sample(problem, self.blocks, num_levels=LEVELS, seed=self.seed)
        grid = rows.reshape(self.blocks, self.block_rows, -1)
        firsts = np.unique(self._owners, return_index=True)[1]
        return Paths(grid[:, 0], grid[:, -1], np.abs(np.diff(grid[:, :, firsts], axis=1)).argmax(axis=1))

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        tails = np.array([0.0 if np.isfinite(p.support).all() else _TAIL for p in self.parameters])
        levels = self.from_quantiles(np.linspace(tails, 1 - tails, LEVELS))
        before, after = (np.rint(u * (LEVELS - 1)).astype(int) for u in (self.paths.before, self.paths.after))
        return np.take_along_axis(levels, before, axis=0), np.take_along_axis(levels, after, axis=0)


@dataclass(frozen=True)
class UnpairedCurves(SearchCurves):
    """SALib's search curves. The last of a repeat is that of a dummy, which the model never sees."""

    _recent: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(self._repeat, range(0, self.blocks + 1, self.blocks // self.repeats), start, stop)

    def quantiles(self, repeat: int) -> list[np.ndarray]:
        """For each curve, an array of shape (points, curves), with the dummy last."""
        from SALib.sample import fast_sampler

        random = np.random.default_rng([self.seed, repeat])
        rows = fast_sampler.sample(unit_problem(self.curves), self.curve_points, HARMONICS, seed=random)
        curves, seats = rows.reshape(self.curves, self.curve_points, -1), random.permutation(self.curves)
        return [curves[seat][:, seats] for seat in seats]

    def _repeat(self, index: int) -> np.ndarray:
        if index not in self._recent:
            self._recent.clear()
            self._recent[index] = np.vstack([self.from_quantiles(u[:, :-1]) for u in self.quantiles(index)])
        return self._recent[index]


def grid_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> GridDesign:
    factors = factors_of(parameters)
    notice = (
        f"This Morris design is from uqpipe 0.1. It has {LEVELS} levels of each parameter, and cannot see "
        "what happens between them, as a design drawn now can."
    )
    return GridDesign(parameters, seed, (notice,), math.ceil(samples / (len(factors) + 1)), factors)


def unpaired_curves(parameters: tuple[Parameter, ...], samples: int, seed: int) -> UnpairedCurves:
    points = max(4 * HARMONICS**2 * len(parameters) + 1, min(samples // _LEAST_REPEATS, _LONGEST_CURVE))
    repeats = max(_LEAST_REPEATS, math.ceil(samples / _LONGEST_CURVE))
    notice = (
        "This eFAST design is from uqpipe 0.1. It tells sharp or periodic responses apart less well than a "
        "design drawn now."
    )
    return UnpairedCurves(parameters, seed, (notice,), repeats, points)
