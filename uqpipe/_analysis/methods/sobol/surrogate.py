"""A cheap likeness of an output: one curve of a sum of scores, with a score for each leading parameter.

A product of powers, as R0 nearly is, has this form, and so has whatever follows R0. Scores are whole numbers,
so the distribution of their sum is a convolution, and the surrogate's variances can be had exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.methods.sobol.sums import Variances
from uqpipe._analysis.sample import ranks

# The sums of the scores run from 0 to below this.
LEVELS = 1024
# A parameter's score bends at these quantiles, and is straight in the quantile between them.
_BENDS = np.array([0, 0.005, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.995, 1])
_STEPS_A_BEND = 4
# The curve bends at quantiles of the sum that are evenly spaced in normal scores, out to this one.
_CURVE_BENDS, _FARTHEST = 16, 3.0
_SWEEPS = 3


@dataclass(frozen=True)
class Surrogate:
    """`scores` has, for the columns of the parameters that it uses, some of their values and the scores
    there. `curve` is the output at each sum of scores."""

    scores: dict[int, tuple[np.ndarray, np.ndarray]]
    curve: np.ndarray

    def scored(self, inputs: np.ndarray, factors: Sequence[Sequence[int]]) -> np.ndarray:
        """Each factor's score, along the last axis. A factor is the columns of its parameters."""
        scores = np.zeros((len(factors), *inputs.shape[:-1]), dtype=np.intp)
        for score, columns in zip(scores, factors, strict=True):
            for column in self.scores.keys() & columns:
                score += np.rint(np.interp(inputs[..., column], *self.scores[column])).astype(np.intp)
        return np.moveaxis(scores, 0, -1)

    def variances(self, shares: np.ndarray, *, pairs: bool) -> Variances:
        """For independent factors whose scores have these probabilities, shape (parts, factors, LEVELS)."""
        spectra, curve = np.fft.rfft(shares), np.fft.rfft(self.curve)

        def explained(known: np.ndarray, unknown: np.ndarray) -> np.ndarray:
            """The mean square of the mean that is left once some scores are known, from both spectra."""
            return np.sum(np.fft.irfft(known) * np.fft.irfft(curve * unknown.conj()) ** 2, axis=-1)

        others = _product_of_others(spectra)
        everything = np.fft.irfft(others[:, :1] * spectra[:, :1])
        level, square = (everything @ self.curve) ** 2, everything @ self.curve**2
        first = explained(spectra, others) - level
        partial = [first, square - explained(others, spectra)]
        for j in range(spectra.shape[1] - 1) if pairs else ():
            rest = _product_of_others(np.delete(spectra, j, axis=1))[:, j:]
            both = explained(spectra[:, j : j + 1] * spectra[:, j + 1 :], rest) - level
            partial.append(both - first[:, j : j + 1] - first[:, j + 1 :])
        return Variances(np.hstack(partial)[..., None], (square - level)[..., None])


def _product_of_others(spectra: np.ndarray) -> np.ndarray:
    """Along the second axis, with no division, since a spectrum may vanish."""
    before, after = np.ones((2, *spectra.shape), dtype=complex)
    np.cumprod(spectra[:, :-1], axis=1, out=before[:, 1:])
    np.cumprod(spectra[:, :0:-1], axis=1, out=after[:, 1:])
    return before * after[:, ::-1]


def fit_surrogate(inputs: np.ndarray, values: np.ndarray, columns: Sequence[int]) -> Surrogate | None:
    """From a sample of independent inputs, shape (rows, parameters). None if no score varies.

    The scores are fitted to the values' normal scores, so that no extreme value can sway them.
    """
    from scipy.special import ndtr, ndtri

    steps = np.arange((len(_BENDS) - 1) * _STEPS_A_BEND + 1) / _STEPS_A_BEND
    quantiles = np.interp(steps, range(len(_BENDS)), _BENDS)
    chosen = np.ascontiguousarray(inputs[:, columns].T)
    marks = np.sort(chosen)[:, np.rint(quantiles * (len(values) - 1)).astype(int)]
    lines = [_BrokenLine(np.interp(x, at, steps), len(_BENDS)) for x, at in zip(chosen, marks, strict=True)]
    target = ndtri((ranks(values[None])[0] + 0.5) / len(values))
    # The inputs are independent, so fitting them one at a time soon settles.
    heights, left = np.zeros((len(lines), len(_BENDS))), target.copy()
    for _ in range(_SWEEPS):
        for line, own in zip(lines, heights, strict=True):
            own += (change := line.fit(left))
            left -= line.at(change)
    total, least = target - left, heights.min(axis=1)
    # Rounding may add a half to each score.
    step = np.ptp(heights, axis=1).sum() / (LEVELS - 1 - len(lines))
    bends = np.unique(np.quantile(total, [0, *ndtr(np.linspace(-_FARTHEST, _FARTHEST, _CURVE_BENDS)), 1]))
    bends = bends[np.r_[True, np.diff(bends) > step]]
    if len(bends) < 2:
        return None
    curve = _BrokenLine(np.interp(total, bends, range(len(bends))), len(bends)).fit(values)
    scores = [np.interp(steps, range(len(_BENDS)), (own - own.min()) / step) for own in heights]
    return Surrogate(
        dict(zip(columns, zip(marks, scores, strict=True), strict=True)),
        _continued(least.sum() + step * np.arange(LEVELS), bends, curve),
    )


def _continued(x: np.ndarray, bends: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The line through the points, which goes straight on beyond them."""
    piece = np.clip(np.searchsorted(bends, x) - 1, 0, len(bends) - 2)
    return heights[piece] + (x - bends[piece]) * (np.diff(heights) / np.diff(bends))[piece]


class _BrokenLine:
    """Least squares for a line that bends at 0, 1, … `bends` - 1, through samples at these `places`."""

    def __init__(self, places: np.ndarray, bends: int) -> None:
        self._bends = bends
        self._below = np.minimum(places.astype(np.intp), bends - 2)
        self._share = places - self._below
        upper, lower = self._share, 1 - self._share
        beside = np.diag(np.bincount(self._below, upper * lower, bends - 1), 1)
        # A bend that no sample is near, as between the values of a whole number, is left at 0.
        self._inverse = np.linalg.pinv(np.diag(self._spread(lower**2, upper**2)) + beside + beside.T, 1e-10)

    def fit(self, values: np.ndarray) -> np.ndarray:
        """The height at each bend."""
        upper = values * self._share
        return self._inverse @ self._spread(values - upper, upper)

    def at(self, heights: np.ndarray) -> np.ndarray:
        return heights[self._below] + self._share * np.diff(heights)[self._below]

    def _spread(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For each bend, the sum of what the samples on either side give it."""
        return np.bincount(self._below, lower, self._bends) + np.bincount(self._below + 1, upper, self._bends)
