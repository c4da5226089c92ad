"""A cheap likeness of an output: a curve of the sum of its parameters' scores, times their weights.

R0 is nearly a product of powers, and many outputs are nearly a function of R0 times a ratio of rates, so they
have this form. Each parameter's range is cut into bins, with a whole-number score and a weight for each. The
distribution of a sum of scores is then a convolution, and so the surrogate's variances can be had exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from uqpipe._analysis.methods.sobol.sums import Variances
from uqpipe._analysis.sample import ranks

# The sums of the scores run from 0 to below LEVELS.
BINS, LEVELS = 128, 1024
# Scores and the logarithms of weights are polynomials, with about so many terms over all the parameters.
_TERMS, _LEAST_DEGREE, _MOST_DEGREE = 80, 3, 10
# The curve bends at quantiles of the sum that are evenly spaced in normal scores, out to this one.
_BENDS, _FARTHEST = 16, 3.0
# The Gauss–Newton steps, their damping, and the share of the squared error that one may leave and be taken.
_STEPS, _DAMPING, _LEFT = 2, 0.01, 0.8


@dataclass(frozen=True)
class Surrogate:
    """`scores` and `weights` have the shape (parameters, BINS). `curve` is by the sum of the scores."""

    scores: np.ndarray
    weights: np.ndarray
    curve: np.ndarray

    def on_blocks(self, bins: np.ndarray, starts: Sequence[int], *, second_order: bool) -> np.ndarray:
        """Its values, shape (blocks, block_rows), where A and B are in `bins`, shape (parameters, 2, blocks).

        Each factor is the parameters from one of `starts` to the next.
        """

        def summed(table: np.ndarray) -> np.ndarray:
            terms = np.add.reduceat(table[np.arange(len(table))[:, None, None], bins], starts)
            (a, b), change = terms.sum(axis=0), terms[:, 1] - terms[:, 0]
            return np.vstack([a, a + change, b - change, b] if second_order else [a, a + change, b]).T

        return self.curve[summed(self.scores)] * np.exp(summed(np.log(self.weights)))

    def variances(self, shares: np.ndarray, starts: Sequence[int], *, pairs: bool) -> Variances:
        """For independent parameters with these chances of each bin, shape (parts, parameters, BINS)."""
        cells = self.scores + LEVELS * np.arange(shares[..., 0].size).reshape(*shares.shape[:2], 1)

        def spectra(weights: np.ndarray) -> np.ndarray:
            spread = np.bincount(cells.ravel(), (shares * weights).ravel(), LEVELS * shares[..., 0].size)
            return np.multiply.reduceat(np.fft.rfft(spread.reshape(*shares.shape[:2], -1)), starts, axis=1)

        def explained(known: np.ndarray, unknown: np.ndarray) -> np.ndarray:
            """The mean square of the mean that is left once some factors are known."""
            return np.sum(np.fft.irfft(known) * np.fft.irfft(curve * unknown.conj()) ** 2, axis=-1)

        plain, squared, curve = spectra(self.weights), spectra(self.weights**2), np.fft.rfft(self.curve)
        level = (np.fft.irfft(plain.prod(axis=1, keepdims=True)) @ self.curve) ** 2
        square = np.fft.irfft(squared.prod(axis=1, keepdims=True)) @ self.curve**2
        first = explained(squared, _product_of_others(plain)) - level
        partial = [first, square - explained(_product_of_others(squared), plain)]
        for j in range(len(starts) - 1) if pairs else ():
            rest = _product_of_others(np.delete(plain, j, axis=1))[:, j:]
            both = explained(squared[:, j : j + 1] * squared[:, j + 1 :], rest) - level
            partial.append(both - first[:, j : j + 1] - first[:, j + 1 :])
        return Variances(np.hstack(partial)[..., None], (square - level)[..., None])


def _product_of_others(spectra: np.ndarray) -> np.ndarray:
    """Along the second axis, with no division, since a spectrum may vanish."""
    products, running = np.ones_like(spectra), np.ones_like(spectra[:, 0])
    for j in range(1, spectra.shape[1]):
        products[:, j] = products[:, j - 1] * spectra[:, j - 1]
    for j in range(spectra.shape[1] - 1, 0, -1):
        running *= spectra[:, j]
        products[:, j - 1] *= running
    return products


class Bins:
    """Cuts each parameter's range, the finer towards its ends. `sample` has the shape (parameters, rows)."""

    def __init__(self, sample: np.ndarray) -> None:
        ordered, quantiles = np.sort(sample), (1 - np.cos(np.linspace(0, np.pi, 2 * BINS + 1))) / 2
        marks = ordered[:, np.rint(quantiles * (sample.shape[1] - 1)).astype(int)]
        self._edges, middles = marks[:, 2:-1:2], marks[:, 1::2]
        # Halfway between a bin's value and its rank, polynomials suit skewed and even ranges alike.
        spans = np.ptp(middles, axis=1, keepdims=True)
        self.places = (middles - middles[:, :1]) / np.where(spans > 0, spans, 1) + quantiles[1::2] - 1

    def of(self, values: np.ndarray) -> np.ndarray:
        """The bins of values whose first axis is the parameters."""
        return np.array([edges.searchsorted(own) for edges, own in zip(self._edges, values, strict=True)])


def fit_surrogate(places: np.ndarray, bins: np.ndarray, values: np.ndarray) -> Surrogate | None:
    """From the bins of a sample, shape (parameters, rows), which lie at these `places` from -1 to 1.

    The scores start from a fit to the values' normal scores, which no extreme value can sway. None if they do
    not vary.
    """
    from scipy.special import ndtri

    degree = int(np.clip(_TERMS // len(bins), _LEAST_DEGREE, _MOST_DEGREE))
    tables = legvander(places, degree)[..., 1:]
    basis = np.concatenate([table.T.take(own, axis=1) for table, own in zip(tables, bins, strict=True)])
    centres = basis.mean(axis=1, keepdims=True)
    basis, tables = basis - centres, tables - centres.reshape(-1, 1, degree)
    gram, heights = basis @ basis.T, values - values.min()
    gram += 1e-9 * len(values) * np.eye(len(gram))  # a whole number may have fewer values than terms
    start = np.linalg.solve(gram, basis @ ndtri((ranks(values[None])[0] + 0.5) / len(values)))
    if not np.ptp(start @ basis) > 1e-6:
        return None
    fit = _Fit(np.array([start, 0 * start]), basis, heights)
    for _ in range(_STEPS):
        if not (better := fit.stepped(basis, gram, heights)).error < _LEFT * fit.error:
            break
        fit = better
    scores, logs = np.einsum("pbk,cpk->cpb", tables, fit.coefficients.reshape(2, -1, degree))
    least = scores.min(axis=1, keepdims=True)
    # Rounding may add a half to each score.
    step = np.ptp(scores, axis=1).sum() / (LEVELS - 1 - len(scores))
    curve = fit.curve(least.sum() + step * np.arange(LEVELS))
    return Surrogate(np.rint((scores - least) / step).astype(int), np.exp(logs), curve)


class _Fit:
    """The best curve for some `coefficients`: a row for the scores, and one for the weights' logarithms."""

    @np.errstate(all="ignore")
    def __init__(self, coefficients: np.ndarray, basis: np.ndarray, heights: np.ndarray) -> None:
        from scipy.special import ndtr

        self.coefficients = coefficients
        self._sums, logs = coefficients @ basis
        self._weights = np.exp(np.clip(logs, -30, 30))
        bends = np.quantile(self._sums, [0, *ndtr(np.linspace(-_FARTHEST, _FARTHEST, _BENDS)), 1])
        self._bends = bends[np.r_[True, np.diff(bends) > (bends[-1] - bends[0]) / LEVELS]]
        piece, share = self._placed(self._sums)
        hats, rows = np.zeros((len(self._bends), len(heights))), np.arange(len(heights))
        hats[piece, rows], hats[piece + 1, rows] = (1 - share) * self._weights, share * self._weights
        self._heights = np.linalg.lstsq(hats @ hats.T, hats @ heights, rcond=1e-12)[0]
        self._fitted = self._heights @ hats
        self.error = float(np.sum((heights - self._fitted) ** 2))

    def curve(self, sums: np.ndarray) -> np.ndarray:
        """It goes straight on beyond the sample."""
        piece, share = self._placed(sums)
        return self._heights[piece] + share * np.diff(self._heights)[piece]

    def stepped(self, basis: np.ndarray, gram: np.ndarray, heights: np.ndarray) -> "_Fit":
        reach = 0.15 * self._sums.std()
        slopes = (
            self._weights * (self.curve(self._sums + reach) - self.curve(self._sums - reach)) / (2 * reach)
        )
        effects = np.array([slopes, self._fitted])
        jacobian = (effects[:, None] * basis).reshape(-1, len(heights))
        damping = _DAMPING * np.kron(np.diag(np.mean(effects**2, axis=1) + 1e-12), gram)
        step = np.linalg.solve(jacobian @ jacobian.T + damping, jacobian @ (heights - self._fitted))
        return _Fit(self.coefficients + step.reshape(2, -1), basis, heights)

    def _placed(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece of the curve that each sum lies on, and how far along it."""
        piece = np.clip(self._bends.searchsorted(sums) - 1, 0, len(self._bends) - 2)
        return piece, (sums - self._bends[piece]) / np.diff(self._bends)[piece]
