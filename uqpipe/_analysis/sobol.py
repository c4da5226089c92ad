"""Sobol indices: each factor's share of the variance, alone, in pairs and with all its interactions."""

from itertools import combinations
from typing import cast

import numpy as np

from uqpipe._analysis.estimate import FEW_SAMPLES, NO_EFFECT, OUT_OF_REACH, Estimate, Findings, out_of_reach
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.shares import judged, share_cautions
from uqpipe._analysis.sobol_sums import Sums, accumulate
from uqpipe._inputs.designs.sobol import SobolDesign

_LEAST_BLOCKS = 8
# The bootstrap resamples this many runs of consecutive blocks. A run of a Sobol sequence is itself evenly
# spread, so this credits some of the accuracy that resampling single blocks would ignore.
_RUNS = 32
_BAND_VALUES = 2**19


def sobol(responses: Responses) -> Findings:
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
    cautions = share_cautions("Sobol", responses, estimates)
    # A constant time weighs nothing in the whole series, but any other gap leaves it undefined.
    gaps = reasons[(reasons != "") & ((responses.constant == "") | responses.withheld | (not len(columns)))]
    if output.times is not None:
        estimates += [_whole_series(estimate, gaps, dropped) for estimate in overall]
    convergence = [] if len(gaps) else _convergence(responses, sums, columns, overall)
    return Findings(estimates, convergence, cautions)


def _whole_series(estimate: Estimate, gaps: np.ndarray, dropped: np.ndarray) -> Estimate:
    if len(gaps):
        return estimate.undefined(True, gaps[0])
    estimate = estimate.noted(True, "whole series, weighted by variance")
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
    members = {"sobol_first": alone, "sobol_total": alone}
    return (
        members | {"sobol_second": list(combinations(design.factors, 2))} if design.second_order else members
    )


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
