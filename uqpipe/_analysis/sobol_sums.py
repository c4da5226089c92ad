"""Sobol's estimators as sums over batches of blocks, from which any resample is one matrix product.

The estimators are SALib's: Saltelli's for first and second order and Jansen's for the total, on outputs
less their overall mean. A batch is a fixed share of consecutive blocks, so memory does not grow with them.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

BATCHES = 128
# The terms of a batch start with these four: the count of usable blocks, A, B and A² + B².
_BASIC = 4


@dataclass(frozen=True)
class Sums:
    """`terms` has the shape (batches, terms, points), in units of `scale` from `centre`.

    After the basic terms come, for each factor, D = AB - A, then B·D, then D²; with second order, BA - B
    and then BA_j·AB_k - A·B for each pair j < k.
    """

    terms: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    factors: int

    @property
    def usable_blocks(self) -> np.ndarray:
        return self.terms[:, 0].sum(axis=0)

    def variances(self, weights: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The partial and whole variances at some times, for each row of weights on the first batches.

        The shapes are (weights, indices, times) and (weights, 1, times). The indices are the first-order
        ones, the totals, then the pairs.
        """
        k = self.factors
        terms = self.terms[: weights.shape[1]].take(columns, axis=2)
        sums = (weights @ terms.reshape(len(terms), -1)).reshape(len(weights), -1, len(columns))
        count, a, b, squares, d, bd, dd, e, pairs = np.split(
            sums, [*range(1, _BASIC), *(_BASIC + k * np.arange(5))], axis=1
        )
        crossed = k * a + d.sum(axis=1, keepdims=True) + e.shape[1] * b + e.sum(axis=1, keepdims=True)
        mean = (a + b + crossed) / (count * (2 + k + e.shape[1]))
        first = bd - mean * d
        partial = [first, dd / 2]
        if pairs.size:
            i, j = np.triu_indices(k, 1)
            partial.append(pairs - mean * (e[:, i] + d[:, j]) - first[:, i] - first[:, j])
        whole = squares / (2 * count) - ((a + b) / (2 * count)) ** 2
        # Blocks that all have one value leave round-off, which is nothing to divide by.
        return np.concatenate(partial, axis=1) / count, whole * (whole > 1e-12 * squares / count)


def accumulate(slabs: Iterable[np.ndarray], blocks: int, factors: int) -> Sums:
    """The sums over slabs of shape (blocks, block_rows, points). Every count of blocks is a power of two."""
    batch, start, sums = max(1, blocks // BATCHES), 0, None
    for slab in slabs:
        centre, scale = _centre_and_scale(slab) if sums is None else (sums.centre, sums.scale)
        terms = _terms(slab.reshape(-1, min(batch, len(slab)), *slab.shape[1:]), centre, scale, factors)
        sums = sums or Sums(np.zeros((blocks // batch, *terms.shape[1:])), centre, scale, factors)
        sums.terms[start // batch :][: len(terms)] += terms
        start += len(slab)
    assert sums is not None
    return sums


def _centre_and_scale(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rough ones, which keep the sums of squares from cancelling, overflowing and vanishing."""
    values = np.concatenate([slab[:, 0], slab[:, -1]])
    centre = np.nansum(values, axis=0) / np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    scale = np.fmax.reduce(np.abs(values - centre))
    return centre, np.where(scale > np.finfo(float).tiny, scale, 1.0)


def _terms(values: np.ndarray, centre: np.ndarray, scale: np.ndarray, k: int) -> np.ndarray:
    """From (batches, blocks, block_rows, points) to (batches, terms, points)."""
    usable = np.ones_like(values[:, :, :1], dtype=bool)
    if np.isnan(values.min()):
        usable = ~np.isnan(values).any(axis=2, keepdims=True)
        values = np.where(usable, values, centre)
    a, b, ba = ((values[:, :, rows] - centre) / scale for rows in (np.s_[:1], np.s_[-1:], np.s_[k + 1 : -1]))
    d = values[:, :, 1 : k + 1] - values[:, :, :1]
    d *= 1 / scale
    terms = [x.sum(axis=1) for x in (usable, a, b, a * a + b * b, d)] + [_dot(b, d), _dot(d, d)]
    if ba.size:
        terms.append((ba - b).sum(axis=1))
        ab, both = a + d, _dot(a, b)
        terms += [_dot(ba[:, :, j : j + 1], ab[:, :, j + 1 :]) - both for j in range(k - 1)]
    return np.concatenate(terms, axis=1)


def _dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("gn...,gn...->g...", x, y)
