"""The sums over a Sobol design's blocks from which every variance follows, for any part of the design.

The partial variances are SALib's: Saltelli's for first and second order and Jansen's for the total, on
outputs less their overall mean. Sums are kept for a fixed number of batches, so memory does not grow with N.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uqpipe._inputs.designs.sobol import SobolDesign

_BATCHES = 128
# A design of one scramble has no independent parts. This many runs of consecutive blocks stand in for them.
_RUNS = 32
# The terms of a batch start with these: the count of usable blocks, A, B, A² and B².
_BASIC = 5


class Variances(NamedTuple):
    """Both have the shape (parts of the design, indices, times), and an index is their ratio.

    The indices are the first-order ones, the totals, then any pairs.
    """

    partial: np.ndarray
    whole: np.ndarray


@dataclass(frozen=True)
class Sums:
    """`terms` has the shape (stretches of the design, scrambles, terms, points), in units of `scale` from
    `centre`.

    After the basic terms come, for each factor, D = AB - A, then A·D, B·D, D² and D⁴; with second order,
    BA - B and then BA_j·AB_k - A·B for each pair j < k.
    """

    terms: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    factors: int

    @property
    def usable_blocks(self) -> np.ndarray:
        return self.terms[:, :, 0].sum(axis=(0, 1))

    def variances(self, stretches: int, columns: np.ndarray) -> Variances:
        """At some times, from the first stretches: from all of them, and then without each part in turn."""
        k, sums = self.factors, leave_one_out(self.terms[:stretches].take(columns, axis=3))
        _, a, b, aa, bb, d, ad, bd, dd, _, e, pairs = np.split(
            sums / sums[:, :1], [*range(1, _BASIC), *(_BASIC + k * np.arange(7))], axis=1
        )
        crossed = k * a + d.sum(axis=1, keepdims=True) + e.shape[1] * b + e.sum(axis=1, keepdims=True)
        mean = (a + b + crossed) / (2 + k + e.shape[1])
        first = bd - mean * d
        partial = [first, dd / 2]
        if pairs.size:
            i, j = np.triu_indices(k, 1)
            partial.append(pairs - mean * (e[:, i] + d[:, j]) - first[:, i] - first[:, j])
        whole = np.repeat(_variance(a + b, aa + bb), 2 * k + pairs.shape[1], axis=1)
        if self.terms.shape[1] > 1:
            # An extreme value that swells a numerator then swells its denominator too. The designs of one
            # scramble keep SALib's denominator, and so the indices that they have always given.
            ab, squares = a + d, aa + 2 * ad + dd
            own = np.concatenate([_variance(b + ab, bb + squares), _variance(a + ab, aa + squares)], axis=1)
            np.copyto(whole[:, : 2 * k], own, where=own > 0)
        return Variances(np.concatenate(partial, axis=1), whole)

    def carriers(self) -> np.ndarray:
        """For each factor and time, the effective number of blocks that make up its total index."""
        k = self.factors
        squares, fourths = np.split(self.terms[:, :, _BASIC + 3 * k : _BASIC + 5 * k].sum(axis=(0, 1)), 2)
        return np.divide(squares**2, fourths, out=np.full(squares.shape, np.inf), where=fourths > 0)

    def overall_variance(self) -> np.ndarray:
        """That of A and B at each time."""
        count, a, b, aa, bb = self.terms[:, :, :_BASIC].sum(axis=(0, 1))
        return _variance((a + b) / count, (aa + bb) / count)


def _variance(means: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Of two columns together, from the sum of their means and that of their mean squares."""
    variance = squares / 2 - (means / 2) ** 2
    # Blocks that all have one value leave round-off, which is nothing to divide by.
    return variance * (variance > 1e-12 * squares)


def leave_one_out(batches: np.ndarray) -> np.ndarray:
    """From sums of the shape (stretches, scrambles, …): their total, then that without each part in turn."""
    runs = 1 if batches.shape[1] > 1 else min(len(batches), _RUNS)
    parts = batches.reshape(runs, -1, *batches.shape[1:]).sum(axis=1).reshape(-1, *batches.shape[2:])
    total = parts.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - parts])


def stretch_of(design: SobolDesign) -> int:
    """How many consecutive blocks share their batches, one for each scramble."""
    return design.scrambles * max(1, design.blocks // _BATCHES)


def accumulate(
    slabs: Iterable[np.ndarray],
    design: SobolDesign,
    factors: int,
    units: tuple[np.ndarray, np.ndarray] | None = None,
) -> Sums:
    """The sums over slabs of shape (blocks, block_rows, points). `units` are a centre and a scale.

    Every count of blocks is a power of two, and no less than the count of scrambles.
    """
    stretch, start, sums = stretch_of(design), 0, None
    for slab in slabs:
        centre, scale = units = units or _centre_and_scale(slab)
        dealt = slab.reshape(max(1, len(slab) // stretch), -1, design.scrambles, *slab.shape[1:])
        terms = _terms(dealt, centre, scale, factors)
        sums = sums or Sums(np.zeros((design.blocks // stretch, *terms.shape[1:])), centre, scale, factors)
        sums.terms[start // stretch :][: len(terms)] += terms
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
    """From (stretches, blocks, scrambles, block_rows, points) to (stretches, scrambles, terms, points)."""
    usable = np.ones_like(values[..., :1, :], dtype=bool)
    if np.isnan(values.min()):
        usable = ~np.isnan(values).any(axis=-2, keepdims=True)
        values = np.where(usable, values, centre)
    a, b, ba = (
        (values[..., rows, :] - centre) / scale for rows in (np.s_[:1], np.s_[-1:], np.s_[k + 1 : -1])
    )
    d = values[..., 1 : k + 1, :] - values[..., :1, :]
    d *= 1 / scale
    dd = d * d
    terms = [x.sum(axis=1) for x in (usable, a, b, a * a, b * b, d)]
    terms += [_dot(a, d), _dot(b, d), dd.sum(axis=1), _dot(dd, dd)]
    if ba.size:
        terms.append((ba - b).sum(axis=1))
        ab, both = a + d, _dot(a, b)
        terms += [_dot(ba[..., j : j + 1, :], ab[..., j + 1 :, :]) - both for j in range(k - 1)]
    return np.concatenate(terms, axis=-2)


def _dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("gn...,gn...->g...", x, y)
