"""The search curves of the extended Fourier amplitude sensitivity test."""

import math
from dataclasses import dataclass, field

import numpy as np

from uqpipe._errors import InputError
from uqpipe._ranges import Parameter
from uqpipe._sampling.design import Drawn, gather, require_samples, unit_problem

HARMONICS = 4
_LEAST_REPEATS = 5
# SALib makes a repeat's curves all at once. These two keep that within memory.
_LONGEST_CURVE = 4097
_MOST_PARAMETERS = 100


@dataclass(frozen=True)
class FourierDesign(Drawn):
    """Repeats of one curve for each parameter and a last one for a dummy, which the model never sees.

    A block is one point, as a curve may be too long for one chunk of work.
    """

    repeats: int
    curve_points: int
    _recent: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    kind = "efast"

    @property
    def curves(self) -> int:
        return len(self.parameters) + 1

    @property
    def blocks(self) -> int:
        return self.repeats * self.curves * self.curve_points

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(self._repeat, range(0, self.blocks + 1, self.blocks // self.repeats), start, stop)

    def _repeat(self, index: int) -> np.ndarray:
        from SALib.sample import fast_sampler

        if index not in self._recent:
            self._recent.clear()
            random = np.random.default_rng([self.seed, index])
            rows = fast_sampler.sample(unit_problem(self.curves), self.curve_points, HARMONICS, seed=random)
            curves = rows.reshape(self.curves, self.curve_points, self.curves)
            # SALib deals out frequencies by position. Dealt afresh, their interference differs from
            # repeat to repeat, and so averages out and shows in the interval.
            seats = random.permutation(self.curves)
            self._recent[index] = np.vstack([self.from_quantiles(curves[s][:, seats[:-1]]) for s in seats])
        return self._recent[index]


def fourier_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> FourierDesign:
    if len(parameters) > _MOST_PARAMETERS:
        raise InputError(
            f"eFAST takes up to {_MOST_PARAMETERS} varied parameters, and there are {len(parameters)}. "
            "Use sobol, which gives the same indices."
        )
    per_frequency = 4 * HARMONICS**2
    require_samples(samples, per_frequency + 1, "eFAST")
    # On a shorter curve two parameters would share a frequency, and so move as one.
    points = max(per_frequency * len(parameters) + 1, min(samples // _LEAST_REPEATS, _LONGEST_CURVE))
    repeats = max(_LEAST_REPEATS, math.ceil(samples / _LONGEST_CURVE))
    notice = f"eFAST follows {repeats} curves of {points} points for each parameter and for a dummy."
    return FourierDesign(parameters, seed, (notice,), repeats, points)
