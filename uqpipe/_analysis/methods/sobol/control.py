"""A control variate: the design's error on a surrogate is known, and is taken off the output's estimates.

A poor surrogate cannot bias an index, since only the difference between its exact and its estimated variances
is used. A good one makes the intervals several times narrower.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.methods.sobol.sums import Sums, Variances, accumulate, leave_one_out, stretch_of
from uqpipe._analysis.methods.sobol.surrogate import LEVELS, Surrogate, fit_surrogate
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
# narrow: on a product of 20 inputs, one index was then covered 72% of the time, and 91% with a part left.
_STRENGTH = 0.8
_SLAB = 8192


@dataclass(frozen=True)
class Control:
    """The surrogate's sums on the design, and how often each factor had each score in each batch.

    `factors` are the places of the surrogate's factors among the design's, and `helped` flags each of them.
    """

    surrogate: Surrogate
    sums: Sums
    counts: np.ndarray
    factors: np.ndarray
    helped: np.ndarray

    def corrected(self, found: Variances, stretches: int, design: SobolDesign) -> Variances:
        # The exact variances are those for the scores' own frequencies, so their error is jackknifed too.
        counts = leave_one_out(self.counts[:stretches])
        exact = self.surrogate.variances(
            counts / counts.sum(axis=-1, keepdims=True), pairs=design.second_order
        )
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
    values = first[usable][:, [0, -1]].ravel()
    if len(usable) < LEAST_BLOCKS // 2 or not 0 < share_of_extremes(np.sort(values)) < _HEAVIEST:
        return None
    effects = np.zeros((len(first), len(design.factors)))
    effects[usable] = first[usable, 1 : len(design.factors) + 1] - first[usable, :1]
    squares = np.sum(effects**2, axis=0)
    members = [np.flatnonzero(row).tolist() for row in design.from_b[1 : len(design.factors) + 1]]
    factors = _leading(squares / (len(values) * values.var()), members, len(usable) // _BLOCKS_A_PARAMETER)
    if not len(factors):
        return None
    inputs = design.pairs(0, len(first))[usable].reshape(len(values), -1)
    members = [members[factor] for factor in factors]
    if not (surrogate := fit_surrogate(inputs, values, [column for own in members for column in own])):
        return None
    likeness = _rows(surrogate, surrogate.scored(design.pairs(0, len(first)), members), second_order=False)
    missed = effects[:, factors] - (likeness[:, 1:-1] - likeness[:, :1])
    helped = np.sum(missed**2, axis=0) < _LEFT_OVER * squares[factors]
    return (
        Control(surrogate, *_on_design(surrogate, design, members), factors, helped) if helped.any() else None
    )


def _leading(totals: np.ndarray, members: list[list[int]], most: int) -> np.ndarray:
    """The places of the factors with the largest total indices, up to `most` parameters in all."""
    order = np.argsort(-totals, kind="stable")
    fits = np.cumsum([len(members[factor]) for factor in order]) <= most
    return np.sort(order[fits & (totals[order] > _LEAST_TOTAL)])


def _rows(surrogate: Surrogate, scores: np.ndarray, *, second_order: bool) -> np.ndarray:
    """Its values on blocks whose A and B have these scores, shape (blocks, 2, factors)."""
    a, b = (scores[:, side].sum(axis=1, keepdims=True) for side in (0, 1))
    change = scores[:, 1] - scores[:, 0]
    return surrogate.curve[np.hstack([a, a + change, b - change, b] if second_order else [a, a + change, b])]


def _on_design(
    surrogate: Surrogate, design: SobolDesign, members: list[list[int]]
) -> tuple[Sums, np.ndarray]:
    stretch, factors = stretch_of(design), len(members)
    counts = np.zeros((design.blocks // stretch, design.scrambles, factors, LEVELS), dtype=np.int32)

    def slabs() -> Iterator[np.ndarray]:
        size = min(_SLAB, stretch)
        cells = LEVELS * (np.arange(size)[:, None, None] % design.scrambles * factors + np.arange(factors))
        for start in range(0, design.blocks, size):
            scores = surrogate.scored(design.pairs(start, start + size), members)
            tally = np.bincount((cells + scores).ravel(), minlength=counts[0].size)
            counts[start // stretch] += tally.reshape(counts.shape[1:])
            yield _rows(surrogate, scores, second_order=design.second_order)[..., None]

    return accumulate(slabs(), design, factors, units=(np.zeros(1), np.ones(1))), counts
