"""A control variate: the design's error on a surrogate is known, and is taken off the output's estimates.

Only the difference between the surrogate's exact and its estimated variances is used, and that vanishes as
the design grows, however poor the surrogate. A good one makes the intervals several times narrower.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.methods.sobol.sums import Sums, Variances, accumulate, leave_one_out, stretch_of
from uqpipe._analysis.methods.sobol.surrogate import BINS, Bins, Surrogate, fit_surrogate
from uqpipe._analysis.responses import share_of_extremes
from uqpipe._inputs.designs.sobol import SobolDesign

# The surrogate is fitted to so many of the first blocks. With fewer than the least it would follow chance.
LEAST_BLOCKS, FITTED_BLOCKS = 1024, 4096
_BLOCKS_A_PARAMETER = 64
_LEAST_TOTAL = 0.001
# Where the ten most extreme values hold more of the variance than this, much of the error is from values that
# no sample has shown. A surrogate knows nothing of those, and would narrow the intervals without reason.
_HEAVIEST = 0.2
# A factor's indices are corrected if the surrogate leaves less than this share of its squared effects.
_LEFT_OVER = 0.7
# Part of the error is left in. The rest is skewed by rare values, and alone it gives intervals that are too
# narrow: on a product of 20 inputs they cover 90% of the time, against 95% with a part left in.
_STRENGTH = 0.8
# A surrogate whose variance is this many times what the design shows of it is wild where no sample lies.
_UNSEEN = 1.25


@dataclass(frozen=True)
class Control:
    """The surrogate's sums on the design, and how often each of its parameters fell in each bin, by batch.

    `factors` are the places of the surrogate's factors among the design's, and `helped` flags each of them.
    `starts` has the place of each one's first parameter among the surrogate's.
    """

    surrogate: Surrogate
    sums: Sums
    counts: np.ndarray
    factors: np.ndarray
    helped: np.ndarray
    starts: list[int]

    @property
    def is_resolved(self) -> bool:
        exact = self._exact(self.counts.sum(axis=(0, 1))[None], pairs=False)
        return bool(exact.whole.item() < _UNSEEN * self.sums.overall_variance().item())

    def _exact(self, counts: np.ndarray, *, pairs: bool) -> Variances:
        return self.surrogate.variances(counts / counts.sum(axis=-1, keepdims=True), self.starts, pairs=pairs)

    def corrected(self, found: Variances, stretches: int, design: SobolDesign) -> Variances:
        # The exact variances are those for the bins' own frequencies, so their error is jackknifed too.
        exact = self._exact(leave_one_out(self.counts[:stretches]), pairs=design.second_order)
        estimated = self.sums.variances(stretches, np.array([0]))
        k, own = len(design.factors), self.factors
        places, helped = [own, k + own], [self.helped, self.helped]
        if design.second_order:
            pairs, (i, j) = np.zeros((k, k), dtype=int), np.triu_indices(len(own), 1)
            pairs[np.triu_indices(k, 1)] = 2 * k + np.arange(k * (k - 1) // 2)
            places.append(pairs[own[i], own[j]])
            helped.append(self.helped[i] & self.helped[j])
        result, weights = Variances(*map(np.copy, found)), _STRENGTH * np.concatenate(helped)[:, None]
        for variances, truth, estimate in zip(result, exact, estimated, strict=True):
            variances[:, np.concatenate(places)] += weights * (truth - estimate)
        return result


def control_for(design: SobolDesign, first: np.ndarray) -> Control | None:
    """`first` has one output on the first blocks, shape (blocks, block_rows), in the units of its sums.

    None if no surrogate would help.
    """
    usable = np.flatnonzero(~np.isnan(first).any(axis=1))
    values = first[usable][:, [0, -1]].T.ravel()
    if len(usable) < LEAST_BLOCKS // 2 or not 0 < share_of_extremes(np.sort(values)) < _HEAVIEST:
        return None
    effects = np.zeros((len(first), len(design.factors)))
    effects[usable] = first[usable, 1 : len(design.factors) + 1] - first[usable, :1]
    squares = np.sum(effects**2, axis=0)
    members = [np.flatnonzero(row).tolist() for row in design.from_b[1 : len(design.factors) + 1]]
    factors = _leading(squares / (len(values) * values.var()), members, len(usable) // _BLOCKS_A_PARAMETER)
    if not len(factors):
        return None
    columns = [column for factor in factors for column in members[factor]]
    starts = np.cumsum([0, *(len(members[factor]) for factor in factors[:-1])]).tolist()
    inputs = design.pairs(0, len(first)).T[columns]
    bins = Bins(inputs.reshape(len(columns), -1))
    binned = bins.of(inputs)
    if not (surrogate := fit_surrogate(bins.places, binned[..., usable].reshape(len(columns), -1), values)):
        return None
    likeness = surrogate.on_blocks(binned, starts, second_order=False)
    missed = effects[:, factors] - (likeness[:, 1:-1] - likeness[:, :1])
    helped = np.sum(missed**2, axis=0) < _LEFT_OVER * squares[factors]
    if not helped.any():
        return None
    stretch = stretch_of(design)
    counts = np.zeros((design.blocks // stretch, design.scrambles, len(columns), BINS), dtype=int)

    def slabs() -> Iterator[np.ndarray]:
        for start in range(0, design.blocks, len(first)):
            own = bins.of(design.pairs(start, start + len(first)).T[columns]) if start else binned
            blocks = start + np.arange(len(first))
            batches = blocks // stretch * design.scrambles + blocks % design.scrambles
            cells = BINS * (batches * len(columns) + np.arange(len(columns))[:, None, None]) + own
            np.add.at(counts.reshape(-1), cells.ravel(), 1)
            yield surrogate.on_blocks(own, starts, second_order=design.second_order)[..., None]

    units = np.array([likeness.mean()]), np.ones(1)
    control = Control(
        surrogate, accumulate(slabs(), design, len(factors), units), counts, factors, helped, starts
    )
    return control if control.is_resolved else None


def _leading(totals: np.ndarray, members: list[list[int]], most: int) -> np.ndarray:
    """The places of the factors with the largest total indices, up to `most` parameters in all."""
    order = np.argsort(-totals, kind="stable")
    fits = np.cumsum([len(members[factor]) for factor in order]) <= most
    return np.sort(order[fits & (totals[order] > _LEAST_TOTAL)])
