"""Sobol indices: each factor's share of the variance, alone, in pairs and with all its interactions.

An interval is a jackknife over the design's independent scrambles, with Student's t.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import cast

import numpy as np

from uqpipe._analysis.estimate import (
    FEW_SAMPLES,
    NO_EFFECT,
    OUT_OF_REACH,
    Caution,
    Estimate,
    Estimation,
    about,
    out_of_reach,
)
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.methods.shares import JANSEN, judged, share_cautions
from uqpipe._analysis.methods.sobol.control import FITTED_BLOCKS, LEAST_BLOCKS, Control, control_for
from uqpipe._analysis.methods.sobol.sums import Sums, Variances, accumulate
from uqpipe._analysis.responses import Responses
from uqpipe._inputs.designs import DESIGNS
from uqpipe._inputs.designs.sobol import SCRAMBLES, SobolDesign

_FIRST = Index("sobol_first", "Sobol first", "first-order Sobol index", bounded=True, legend="first order")
_TOTAL = Index("sobol_total", "Sobol total", "total Sobol index", bounded=True, legend="total")
SECOND_ORDER = Index("sobol_second", "Sobol second", "second-order Sobol index", bounded=True)
WHOLE_SERIES = "whole series, weighted by variance"
_LEAST_BLOCKS = 8
_HALVINGS = 4
_BAND_VALUES = 2**19
# A total index above the least that rests on fewer blocks than this shows effects that are rare and large.
_FEW_CARRIERS, _LEAST_TOTAL = 4, 1e-4
_RARE_EFFECT = "the effect rests on a few samples"
_RARE_EFFECTS = (
    "Some parameters have a large effect on {} in only a few samples, as when an output jumps. Its small "
    "Sobol indices and their intervals may be too low, so do not rank them."
)
_ONE_SCRAMBLE = (
    "The Sobol design of {} is from uqpipe 0.1, and has a single scramble. Its intervals can be too narrow "
    "where many inputs interact. A design drawn now gives sounder ones."
)


@dataclass(frozen=True)
class _Evidence:
    """An output's sums, the times at which it has indices, and any control variate."""

    responses: Responses
    sums: Sums
    columns: np.ndarray
    control: Control | None

    def variances(self, stretches: int, band: np.ndarray) -> Variances:
        found = self.sums.variances(stretches, band)
        design = cast(SobolDesign, self.responses.design)
        return self.control.corrected(found, stretches, design) if self.control else found


def _gathered(responses: Responses) -> tuple[_Evidence, np.ndarray]:
    """From one reading of the values. With it comes, for each time, any reason why there is no index."""
    design = cast(SobolDesign, responses.design)
    is_controlled = responses.output.times is None and design.scrambles > 1 and design.blocks >= LEAST_BLOCKS
    first: list[np.ndarray] = []

    def slabs() -> Iterator[np.ndarray]:
        for slab in responses.slabs():
            if is_controlled and sum(map(len, first)) < FITTED_BLOCKS:
                first.append(slab[:FITTED_BLOCKS, :, 0])
            yield slab

    with np.errstate(all="ignore"):
        sums = accumulate(slabs(), design, len(design.factors))
        reasons = _reasons(responses, sums)
    columns, control = np.flatnonzero(reasons == ""), None
    if is_controlled and len(columns):
        control = control_for(design, (np.concatenate(first) - sums.centre) / sums.scale)
    return _Evidence(responses, sums, columns, control), reasons


def _sobol(responses: Responses) -> Estimation:
    design, output = cast(SobolDesign, responses.design), responses.output
    evidence, reasons = _gathered(responses)
    sums, columns = evidence.sums, evidence.columns
    dropped, heavy = design.blocks - sums.usable_blocks, responses.tails.heavy
    each_time, overall = _jackknife(evidence, len(sums.terms))
    # In a small sample, or under a heavy tail, few blocks carry most effects, and other warnings say so.
    is_steady = (design.blocks >= LEAST_BLOCKS) & ~heavy & ~responses.tails.scarce()
    with np.errstate(all="ignore"):
        rare = (sums.carriers() < _FEW_CARRIERS) & (each_time[1].value > _LEAST_TOTAL) & is_steady
    each_time[:2] = (estimate.noted(rare, _RARE_EFFECT) for estimate in each_time[:2])
    estimates = [
        responses.screen(
            estimate.noted(heavy & ~np.isnan(estimate.low), FEW_SAMPLES).undefined(reasons != "", reasons),
            dropped,
            f"of {design.blocks} blocks",
        )
        for estimate in each_time
    ]
    cautions = share_cautions(SOBOL.label, responses, estimates) + about(
        _RARE_EFFECTS, output, rare.any(axis=0)
    )
    cautions += [Caution(_ONE_SCRAMBLE, output.name)] * (design.scrambles == 1)
    # A constant time weighs nothing in the whole series, but any other gap leaves it undefined.
    gaps = reasons[(reasons != "") & ((responses.constant == "") | responses.withheld | (not len(columns)))]
    if output.times is not None:
        estimates += [_whole_series(estimate, gaps, dropped) for estimate in overall]
    convergence = [] if len(gaps) else _convergence(evidence, overall)
    return Estimation(estimates, convergence, cautions)


def _whole_series(estimate: Estimate, gaps: np.ndarray, dropped: np.ndarray) -> Estimate:
    if len(gaps):
        return estimate.undefined(True, gaps[0])
    estimate = estimate.noted(True, WHOLE_SERIES)
    return estimate.noted(bool(dropped.any()), f"up to {dropped.max():.0f} blocks dropped for failures")


def _convergence(evidence: _Evidence, overall: list[Estimate]) -> list[tuple[int, Estimate]]:
    """The first-order and total indices of a scalar or a whole series, from ever more blocks."""
    steps, blocks, stretches = [], evidence.responses.design.blocks, len(evidence.sums.terms)
    for halvings in range(_HALVINGS, -1, -1):
        if blocks >> halvings >= _LEAST_BLOCKS:
            estimates = _jackknife(evidence, stretches >> halvings)[1] if halvings else overall
            steps += [(blocks >> halvings, estimate) for estimate in estimates[:2]]
    return steps


def _reasons(responses: Responses, sums: Sums) -> np.ndarray:
    """For each time, why there is no index; empty text where there is one."""
    reasons = {
        "too few blocks are free of failures": sums.usable_blocks < _LEAST_BLOCKS,
        "the values range too widely to be squared": ~np.isfinite(sums.terms.sum(axis=(0, 1, 2))),
        "the output varies in too few samples": ~(sums.overall_variance() > 0),
    }
    own = np.select(list(reasons.values()), list(reasons), "").astype(object)
    return np.where(responses.usable, own, responses.reasons)


@np.errstate(all="ignore")
def _jackknife(evidence: _Evidence, stretches: int) -> tuple[list[Estimate], list[Estimate]]:
    """The indices from the first stretches: at each time, and over all the usable times together."""
    responses, sums, columns = evidence.responses, evidence.sums, evidence.columns
    count = sum(len(names) for names in _members(responses).values())
    value, margin = np.full((2, count, responses.output.points + 1), np.nan)
    units = (sums.scale / sums.scale[columns].max(initial=0)) ** 2
    width, weighted = max(1, _BAND_VALUES // sums.terms[..., 0].size), []
    for start in range(0, len(columns), width):
        band = columns[start : start + width]
        partial, whole = evidence.variances(stretches, band)
        weighted.append([partial @ units[band], whole @ units[band]])
        value[:, band], margin[:, band] = _value_and_margin(partial / whole)
    if weighted:
        value[:, -1], margin[:, -1] = _value_and_margin(np.divide(*np.sum(weighted, axis=0)))
    scarce, weights = responses.tails.scarce(stretches / len(sums.terms)), sums.overall_variance() * units
    each_time = _estimates(responses, value[:, :-1], margin[:, :-1], responses.times, scarce)
    mostly_scarce = np.array([weights[columns] @ scarce[columns] > weights[columns].sum() / 2])
    return each_time, _estimates(responses, value[:, -1:], margin[:, -1:], np.array([np.nan]), mostly_scarce)


def _value_and_margin(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the indices of the whole sample, and then those without each of its parts."""
    from scipy.special import stdtrit

    freedom = len(indices) - 2
    margin = stdtrit(freedom, 0.975) * np.sqrt(freedom * indices[1:].var(axis=0))
    return np.where(np.isfinite(indices[0]), indices[0], np.nan), margin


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
    yield from ("Saltelli and Jansen", [_SALTELLI_TOTAL, JANSEN])
    size = f"{usage.bound}{usage.samples:,} base points ({usage.rows:,} evaluations)"
    if usage.settings.get("edition", 1) < DESIGNS["sobol"].since:
        # Runs of uqpipe 0.1 name no edition.
        way = "jackknife" if "edition" in usage.settings else "bootstrap"
        yield f", from a scrambled Sobol sequence of {size}, with 95% intervals from a {way} over runs of "
        yield "consecutive points. "
    else:
        yield f", each divided by the variance of the two samples that it compares. The design had {size} "
        yield f"in {SCRAMBLES} independent scrambles of a Sobol sequence, and 95% intervals come from a "
        yield "jackknife over the scrambles, with Student’s $t$. "
        if usage.samples >= LEAST_BLOCKS and usage.has_scalars:
            yield "For a scalar output, a fitted surrogate with exact variances served as a control variate "
            yield "wherever it fitted well. "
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
