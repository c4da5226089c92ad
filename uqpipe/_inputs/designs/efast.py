"""The search curves of the extended Fourier amplitude sensitivity test.

No choice of frequencies keeps the harmonics of a skewed input or a sharp response apart in one spectrum. So
the curves of a repeat differ from a reference curve in one parameter each, and the others cancel exactly.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from uqpipe._inputs.designs.design import Drawn, gather, require_samples
from uqpipe._inputs.ranges import Parameter

_LEAST_SAMPLES = 65
_LEAST_REPEATS = 8
_LONGEST_CURVE = 4096
_POINTS_A_FREQUENCY = 4
# In choosing frequencies, harmonic p of a parameter is taken to hold the share _INTERACTION/p² of a variance.
_WEIGHED_HARMONICS = 24
_INTERACTION = 0.1


@dataclass(frozen=True)
class SearchCurves(Drawn):
    """Repeats of one curve for each parameter and one more.

    A block is one point, as a curve may be too long for one chunk of work.
    """

    repeats: int
    curve_points: int
    kind = "efast"

    @property
    def curves(self) -> int:
        return len(self.parameters) + 1

    @property
    def blocks(self) -> int:
        return self.repeats * self.curves * self.curve_points

    def representative(self) -> tuple[np.ndarray, np.ndarray]:
        """The first curve of each repeat."""
        firsts = np.arange(0, self.blocks, self.curves * self.curve_points)
        return (firsts[:, None] + np.arange(self.curve_points)).ravel(), np.arange(1)


@dataclass(frozen=True)
class FourierDesign(SearchCurves):
    """A repeat starts with the reference curve. On a parameter's own curve it alone has the frequency 1."""

    _recent: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False, compare=False)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(self._curve, range(0, self.blocks + 1, self.curve_points), start, stop)

    def places(self, repeat: int) -> np.ndarray:
        """Where on its own curve each parameter has the value that it has at each point of the reference."""
        random, size = np.random.default_rng([self.seed, 1 + repeat]), len(self.parameters)
        # Dealt afresh, the frequencies interfere differently in each repeat, which shows in the interval.
        frequencies, shifts = (
            random.permutation(self._frequencies),
            random.integers(self.curve_points, size=size),
        )
        return (np.arange(self.curve_points)[:, None] * frequencies + shifts) % self.curve_points

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return _least_interfering(self.curve_points, self.curves)[1:]

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each repeat's points lie within a step. Together they fill it evenly, as tails need."""
        random, shape = np.random.default_rng([self.seed, 0]), (self.repeats, len(self.parameters))
        strata = random.permuted(np.indices(shape)[0], axis=0)
        # The way back mirrors the way out, so half a step is enough.
        return (strata + random.random(shape)) / (2 * self.repeats)

    def _curve(self, index: int) -> np.ndarray:
        repeat, curve = divmod(index, self.curves)
        if repeat not in self._recent:
            self._recent.clear()
            phases = (np.arange(self.curve_points)[:, None] + self.offsets[repeat]) / self.curve_points
            # Saltelli's ½ + arcsin(sin s)/π, a quarter of a period on.
            own = self.from_quantiles(np.abs(2 * phases - 1))
            self._recent[repeat] = own, np.take_along_axis(own, self.places(repeat), axis=0)
        own, reference = self._recent[repeat]
        return np.where(np.arange(1, self.curves) == curve, own, reference)


def _least_interfering(points: int, wanted: int) -> np.ndarray:
    """Frequencies from 1, each the one whose harmonics meet least of the spectrum of those before it.

    The sums are elementwise and in a fixed order, so every processor chooses the same.
    """
    weights = {p: _INTERACTION / p**2 for p in range(1, min(_WEIGHED_HARMONICS, points // 2) + 1)}
    candidates, chosen = np.arange(1, points // 2 + 1), [1]
    spectrum = (np.arange(points) == 0).astype(float)
    while len(chosen) < wanted:
        last = chosen[-1]
        spectrum = spectrum + sum(
            w * (np.roll(spectrum, p * last) + np.roll(spectrum, -p * last)) for p, w in weights.items()
        )
        spectrum /= spectrum[0]
        candidates = candidates[candidates != last]
        met = sum(w * spectrum[p * candidates % points] for p, w in weights.items())
        chosen.append(int(candidates[np.argmin(met)]))
    return np.array(chosen)


def fourier_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> FourierDesign:
    require_samples(samples, _LEAST_SAMPLES, "eFAST")
    repeats = max(_LEAST_REPEATS, math.ceil(samples / _LONGEST_CURVE))
    least = max(math.ceil(samples / repeats), _POINTS_A_FREQUENCY * (len(parameters) + 1))
    # With a prime length, every frequency visits every value. With one of the form 4k + 3, no frequency
    # squares to -1, which would make the two readings of a parameter's harmonics share their errors.
    points = next(n for n in count(least) if n % 4 == 3 and all(n % k for k in range(3, math.isqrt(n) + 1)))
    notice = f"eFAST follows {repeats} curves of {points} points for each parameter and for a reference."
    return FourierDesign(parameters, seed, (notice,), repeats, points)
