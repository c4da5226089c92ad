"""Sobol indices: each factor's share of the variance, alone, in pairs and with all its interactions.

The estimators are SALib's: Saltelli's for first and second order and Jansen's for the total, on outputs
less their overall mean. They are kept as sums over batches of blocks, from which any resample is one matrix
product. A batch is a fixed share of consecutive blocks, so memory does not grow with them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import cast

import numpy as np

from uqpipe._analysis.estimate import FEW_SAMPLES, NO_EFFECT, OUT_OF_REACH, Estimate, Estimation, out_of_reach
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.methods.shares import JANSEN, judged, share_cautions
from uqpipe._analysis.responses import Responses
from uqpipe._inputs.designs.sobol import SobolDesign

_FIRST = Index("sobol_first", "Sobol first", "first-order Sobol index", bounded=True, legend="first order")
_TOTAL = Index("sobol_total", "Sobol total", "total Sobol index", bounded=True, legend="total")
SECOND_ORDER = Index("sobol_second", "Sobol second", "second-order Sobol index", bounded=True)
WHOLE_SERIES = "whole series, weighted by variance"
_BATCHES = 128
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
    batch, start, sums = max(1, blocks // _BATCHES), 0, None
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


_LEAST_BLOCKS = 8
# The bootstrap resamples this many runs of consecutive blocks. A run of a Sobol sequence is itself evenly
# spread, so this credits some of the accuracy that resampling single blocks would ignore.
_RUNS = 32
_BAND_VALUES = 2**19


def _sobol(responses: Responses) -> Estimation:
    design, output = cast(SobolDesign, responses.design), responses.output
    with np.errstate(all="ignore"):
        sums = accumulate(responses.slabs(), design.blocks, len(design.factors))
        reasons = _reasons(responses, sums)
    columns = np.flatnonzero(reasons == "")
    dropped, heavy = design.blocks - sums.usable_blocks, responses.tails.heavy
    each_time, overall = _bootstrap(responses, sums, columns, len(sums.terms))
    estimates = [
        responses.screen(
            estimate.noted(heavy & ~np.isnan(estimate.low), FEW_SAMPLES).undefined(reasons != "", reasons),
            dropped,
            f"of {design.blocks} blocks",
        )
        for estimate in each_time
    ]
    cautions = share_cautions(SOBOL.label, responses, estimates)
    # A constant time weighs nothing in the whole series, but any other gap leaves it undefined.
    gaps = reasons[(reasons != "") & ((responses.constant == "") | responses.withheld | (not len(columns)))]
    if output.times is not None:
        estimates += [_whole_series(estimate, gaps, dropped) for estimate in overall]
    convergence = [] if len(gaps) else _convergence(responses, sums, columns, overall)
    return Estimation(estimates, convergence, cautions)


def _whole_series(estimate: Estimate, gaps: np.ndarray, dropped: np.ndarray) -> Estimate:
    if len(gaps):
        return estimate.undefined(True, gaps[0])
    estimate = estimate.noted(True, WHOLE_SERIES)
    return estimate.noted(bool(dropped.any()), f"up to {dropped.max():.0f} blocks dropped for failures")


def _convergence(
    responses: Responses, sums: Sums, columns: np.ndarray, overall: list[Estimate]
) -> list[tuple[int, Estimate]]:
    """The first-order and total indices of a scalar or a whole series, from ever more blocks."""
    steps, batches = [], len(sums.terms)
    for first in (1 << power for power in range(_LEAST_BLOCKS.bit_length() - 1, batches.bit_length())):
        estimates = overall if first == batches else _bootstrap(responses, sums, columns, first)[1]
        steps += [(responses.design.blocks * first // batches, estimate) for estimate in estimates[:2]]
    return steps


def _reasons(responses: Responses, sums: Sums) -> np.ndarray:
    """For each time, why there is no index; empty text where there is one."""
    basic = sums.terms[:, :4].sum(axis=0)
    variance = basic[3] / (2 * basic[0]) - ((basic[1] + basic[2]) / (2 * basic[0])) ** 2
    reasons = {
        "too few blocks are free of failures": sums.usable_blocks < _LEAST_BLOCKS,
        "the values range too widely to be squared": ~np.isfinite(sums.terms.sum(axis=(0, 1))),
        "the output varies in too few samples": ~(variance > 1e-12 * basic[3] / basic[0]),
    }
    own = np.select(list(reasons.values()), list(reasons), "").astype(object)
    return np.where(responses.usable, own, responses.reasons)


@np.errstate(all="ignore")
def _bootstrap(
    responses: Responses, sums: Sums, columns: np.ndarray, batches: int
) -> tuple[list[Estimate], list[Estimate]]:
    """The indices from the first batches: at each time, and over all the times in `columns` together."""
    from scipy.special import stdtrit

    runs = min(batches, _RUNS)

    def draw() -> np.ndarray:
        random = responses.inputs.random("bootstrap")
        resamples = random.multinomial(runs, np.full(runs, 1 / runs), size=max(64, 2 * batches))
        return np.vstack([np.ones(runs), resamples]).repeat(batches // runs, axis=1)

    weights = responses.inputs.shared(("bootstrap", batches), draw)
    count = sum(len(names) for names in _members(responses).values())
    value, spread = np.full((2, count, responses.output.points + 1), np.nan)
    all_partial, all_variance = np.zeros((len(weights), count, 1)), np.zeros((len(weights), 1, 1))
    units = (sums.scale / sums.scale[columns].max(initial=0)) ** 2
    scarce, scarce_variance = responses.tails.scarce(batches / len(sums.terms)), 0.0
    width = max(1, _BAND_VALUES // (len(weights) * sums.terms.shape[1]))
    for start in range(0, len(columns), width):
        band = columns[start : start + width]
        partial, variance = sums.variances(weights, band)
        all_partial[..., 0] += partial @ units[band]
        all_variance[..., 0] += variance @ units[band]
        scarce_variance += variance[0, 0] @ (units * scarce)[band]
        value[:, band], spread[:, band] = _value_and_spread(partial / variance)
    value[:, -1:], spread[:, -1:] = _value_and_spread(all_partial / all_variance)
    margin = spread * stdtrit(runs - 1, 0.975) * np.sqrt(runs / (runs - 1))
    each_time = _estimates(responses, value[:, :-1], margin[:, :-1], responses.times, scarce)
    mostly_scarce = scarce_variance > all_variance[0, 0] / 2
    return each_time, _estimates(responses, value[:, -1:], margin[:, -1:], np.array([np.nan]), mostly_scarce)


def _value_and_spread(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row, and the root mean square distance from it of the resamples that have any variance."""
    distances = indices[1:] - indices[0]
    defined = np.isfinite(distances)
    distances[~defined] = 0
    value = np.where(np.isfinite(indices[0]), indices[0], np.nan)
    return value, np.sqrt(np.einsum("r...,r...->...", distances, distances) / defined.sum(axis=0))


def _members(responses: Responses) -> dict[str, list[tuple[str, ...]]]:
    """For each kind of index, the factors of each of its rows."""
    design = cast(SobolDesign, responses.design)
    alone: list[tuple[str, ...]] = [(factor,) for factor in design.factors]
    members = {_FIRST.name: alone, _TOTAL.name: alone}
    if design.second_order:
        members[SECOND_ORDER.name] = list(combinations(design.factors, 2))
    return members


def _estimates(
    responses: Responses, value: np.ndarray, margin: np.ndarray, times: np.ndarray, scarce: np.ndarray
) -> list[Estimate]:
    output, factors = responses.output, cast(SobolDesign, responses.design).factors
    inert = {factor for factor, names in factors.items() if out_of_reach(output, names).all()}
    estimates, start = [], 0
    for method, members in _members(responses).items():
        rows = slice(start, start := start + len(members))
        names = [":".join(member) for member in members]
        estimate = Estimate.of(output.name, method, names, times, value[rows], margin[rows])
        estimates.append(
            judged(estimate, scarce)
            .noted((estimate.low == 0) & (estimate.high == 0), NO_EFFECT)
            .zeroed(np.array([[not inert.isdisjoint(member)] for member in members]), OUT_OF_REACH)
        )
    return estimates


def _describe(usage: Usage) -> Sentences:
    yield from ("First-order and total Sobol indices", [_SOBOL], " were estimated with the estimators of ")
    yield from ("Saltelli and Jansen", [_SALTELLI_TOTAL, JANSEN], ", from a scrambled Sobol sequence of ")
    yield f"{usage.samples:,} base points ({usage.rows:,} evaluations), with 95% intervals "
    yield "from a bootstrap over runs of consecutive points. "
    if usage.settings.get("second_order"):
        yield from ("The same design gave second-order indices", [_SALTELLI_PAIRS], ". ")
    if usage.has_series:
        yield "The indices of a whole time series weight those at each time by the variance there"
        yield from ([_LAMBONI], ". ")


_SOBOL = Article(
    "Sobol, I. M. (2001). Global sensitivity indices for nonlinear mathematical models and their Monte Carlo "
    "estimates. Mathematics and Computers in Simulation 55, 271–280. doi:10.1016/S0378-4754(00)00270-6"
)
_SALTELLI_TOTAL = Article(
    "Saltelli, A. and Annoni, P. and Azzini, I. and Campolongo, F. and Ratto, M. and Tarantola, S. (2010). "
    "Variance based sensitivity analysis of model output. Design and estimator for the total sensitivity "
    "index. Computer Physics Communications 181, 259–270. doi:10.1016/j.cpc.2009.09.018"
)
_SALTELLI_PAIRS = Article(
    "Saltelli, A. (2002). Making best use of model evaluations to compute sensitivity indices. Computer "
    "Physics Communications 145, 280–297. doi:10.1016/S0010-4655(02)00280-1"
)
_LAMBONI = Article(
    "Lamboni, M. and Monod, H. and Makowski, D. (2011). Multivariate sensitivity analysis to measure global "
    "contribution of input factors in dynamic models. Reliability Engineering & System Safety 96, 450–459. "
    "doi:10.1016/j.ress.2010.12.002"
)
SOBOL = Method(
    name="sobol",
    label="Sobol",
    title="Sobol index",
    meaning="A Sobol index is a share of the variance, alone (first order) or with all interactions (total).",
    describe=_describe,
    indices=(_FIRST, _TOTAL),
    others=(SECOND_ORDER,),
    design="sobol",
    estimator=_sobol,
    takes_groups=True,
    variance_based=True,
    refinable=True,
    precedence=10,
    mention=20,
    headline=True,
    width=4,
)
