"""eFAST: first-order and total shares of the variance from the spectrum along search curves.

A parameter's curve less the reference curve holds all that the parameter does, and nothing else. Half its
power is the total variance (Jansen, 1999). The first-order variance is the power at all the harmonics of the
parameter's frequency. Each harmonic is read twice, once from each curve, and the two readings are multiplied:
the square of one would add the power of whatever else falls there.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from uqpipe._analysis.estimate import (
    DUMMY,
    FEW_SAMPLES,
    NO_INTERVAL,
    OUT_OF_REACH,
    Estimate,
    Estimation,
    about,
    out_of_reach,
)
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.methods.shares import JANSEN, judged, share_cautions
from uqpipe._analysis.responses import Responses
from uqpipe._inputs.designs.efast import FourierDesign
from uqpipe._inputs.designs.first_edition import HARMONICS, UnpairedCurves

_LEAST_PAIRS = 32


def _efast(responses: Responses) -> Estimation:
    if isinstance(responses.design, UnpairedCurves):
        return _unpaired(responses)
    design, points = cast(FourierDesign, responses.design), responses.output.points
    terms = np.empty((design.repeats, 5, design.curves - 1, points))
    for index, slab in enumerate(responses.slabs(design.curve_points)):
        repeat, curve = divmod(index, design.curves)
        if curve == 0:
            reference, places = slab[:, 0], design.places(repeat)
        else:
            own = slab[:, 0]
            terms[repeat, :, curve - 1] = _terms(
                own, reference, places[:, curve - 1], design.offsets[repeat, curve - 1]
            )
    variances, scales, pairs = terms[:, :3], terms[:, 3:4], terms[:, 4].sum(axis=0)
    variances *= (scales / np.maximum(scales.max(axis=0), np.finfo(float).tiny)) ** 2
    # The dummy's curve is the reference itself, so it has exactly 0, as has any parameter with no effect.
    value, margin = (
        np.pad(found, [(0, 0), (0, 1), (0, 0)]) for found in _jackknife(lambda v: v[:2] / v[2], variances)
    )
    dropped = np.pad(design.repeats * design.curve_points - pairs, [(0, 1), (0, 0)])
    few = pairs.min(axis=0) < _LEAST_PAIRS
    estimates = [
        estimate.noted(dropped > 0, "points that fail were dropped")
        .undefined(np.isnan(estimate.value), "the output varies in too few samples")
        .undefined(few, "too few points are free of failures")
        .undefined(~responses.usable, responses.reasons)
        for estimate in _curve_estimates(responses, value, margin)
    ]
    return Estimation(estimates, cautions=share_cautions(EFAST.label, responses, estimates))


def _curve_estimates(responses: Responses, value: np.ndarray, margin: np.ndarray) -> list[Estimate]:
    """The first-order and total eFAST indices, from arrays of shape (2, names, times). The dummy is last."""
    output, tails, names = responses.output, responses.tails, (*responses.design.names, DUMMY)
    return [
        judged(Estimate.of(output.name, index.name, names, responses.times, *numbers), tails.scarce())
        .noted(tails.heavy & ~tails.scarce(), FEW_SAMPLES)
        .above_dummy()
        .zeroed(out_of_reach(output, names), OUT_OF_REACH)
        for index, *numbers in zip(EFAST.indices, value, margin, strict=True)
    ]


def _terms(own: np.ndarray, reference: np.ndarray, places: np.ndarray, offset: float) -> np.ndarray:
    """From two curves of shape (points, times): the first-order, total and whole variances, the unit of the
    output that they are in, and the count of points where neither curve failed."""
    both = np.stack([own, reference])
    usable = ~np.isnan(both).any(axis=0)
    pairs = usable.sum(axis=0)
    # Shifted and scaled, the squares neither cancel, overflow nor vanish.
    both = np.where(usable, both - np.fmin.reduce(both, axis=(0, 1)), 0)
    scale = both.max(axis=(0, 1))
    both /= np.where(scale > 0, scale, 1)
    count, change = np.maximum(pairs, 1), both[0] - both[1]
    whole = (usable * (both - both.sum(axis=(0, 1)) / (2 * count)) ** 2).sum(axis=(0, 1)) / (2 * count)
    first = -_harmonic_product(change, places, offset)
    if not usable.all():
        first /= np.maximum(_harmonic_product(usable.astype(float), places, offset), 1 / len(own))
    return np.array([first, (change**2).sum(axis=0) / (2 * count), whole, scale, pairs])


def _harmonic_product(values: np.ndarray, places: np.ndarray, offset: float) -> np.ndarray:
    """Parseval's sum over the parameter's harmonics, as read on its own curve and on the reference."""
    size, on_reference = len(values), np.empty_like(values)
    on_reference[places] = values
    # A curve goes back the way that it came, so a function of the parameter alone has only cosines.
    shift = np.exp(-2j * np.pi * offset * np.arange(size // 2 + 1) / size)[:, None] / size
    one, other = ((np.fft.rfft(reading, axis=0) * shift).real for reading in (values, on_reference))
    return 2 * (one * other).sum(axis=0) - one[0] * other[0]


@np.errstate(divide="ignore", invalid="ignore")
def _jackknife(statistic: Callable[..., np.ndarray], *terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A statistic of the terms' sums over their first axis, and the half-width of its 95% interval."""
    from scipy.special import stdtrit

    sums, repeats = [term.sum(axis=0) for term in terms], len(terms[0])
    without = [
        statistic(*(total - term[repeat] for total, term in zip(sums, terms, strict=True)))
        for repeat in range(repeats)
    ]
    return statistic(*sums), stdtrit(repeats - 1, 0.975) * np.sqrt(repeats - 1) * np.std(without, axis=0)


_MOST_HARMONICS = 128
_LEAST_CURVES = 3
# The square of a harmonic's mean over its variance between repeats.
_CLEAR = 3
# Past either of these the curves are not to be trusted: the dummy's total, and the share of the interactions.
_HIGH_FLOOR = 0.05
_MOST_INTERACTION = 0.35
_AGAIN = " Draw the design again with `uqpipe sample`."
_BROKEN = "eFAST lacks indices for {}: this design needs whole curves with no failures." + _AGAIN
_NOISY = "The curves of this eFAST design mix up the parameters' effects on {}." + _AGAIN


def _unpaired(responses: Responses) -> Estimation:
    """eFAST on curves that have no reference, where the harmonics of all the parameters share one spectrum.

    Saltelli's total is the power above half the curve's own frequency. Here each parameter's own harmonics
    are measured far past the fourth, and those that fall on the wrong side of that line are put back.
    Interactions that cross it remain: the dummy shows how much, and every interval is widened by that.
    """
    design, output = cast(UnpairedCurves, responses.design), responses.output
    size = design.curve_points
    frequency = (size - 1) // (2 * HARMONICS)
    # Beyond this many, two harmonics would fall on one frequency.
    harmonics = np.arange(1, min(_MOST_HARMONICS, (size // np.gcd(size, frequency) - 1) // 2) + 1)
    own, is_high = responses.inputs.shared("curves", lambda: _layout(design, harmonics, frequency // 2))
    cosines = np.zeros((design.repeats, design.curves, len(harmonics), output.points))
    whole, high, valid = np.zeros((3, design.repeats, design.curves, output.points))
    scale = np.zeros(output.points)
    for index, slab in enumerate(responses.slabs(size)):
        at, curve = divmod(index, design.curves), slab[:, 0] - slab[0, 0]
        valid[at] = ~np.isnan(curve).any(axis=0)
        curve = np.where(valid[at], curve, 0)
        scale = np.where(scale > 0, scale, np.ptp(curve, axis=0))
        curve /= np.where(scale > 0, scale, 1)
        spectrum = np.fft.rfft(curve, axis=0)
        spectrum[: frequency // 2 + 1] = 0
        fast = np.fft.irfft(spectrum, size, axis=0)
        whole[at], high[at] = curve.var(axis=0), fast.var(axis=0)
        cosines[at] = np.sqrt(2) * np.cos(np.pi * np.outer(harmonics, own[at])) @ fast / size
    # A harmonic that falls among the slow parameters cannot be read, and is taken to be like its neighbours.
    seen = is_high[0, 0, 0]
    filling = np.array([np.interp(harmonics, harmonics[seen], row) for row in np.eye(seen.sum())]).T

    # The first four are always counted. A higher one is counted where the repeats agree on it.
    mean = cosines.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)[:, None]
    scatter = (valid[:, :, None] * (cosines - mean) ** 2).mean(axis=0)
    is_clear = mean**2 > _CLEAR * scatter
    is_clear[:, :HARMONICS] = True

    def indices(*sums: np.ndarray) -> np.ndarray:
        cosine, square, sides, variance, above, count = sums
        # Products of different repeats, since a square would add the power of whatever else falls there.
        power = np.nan_to_num(
            filling @ (cosine**2 - square)[:, seen] / (count * (count - 1))[:, None], posinf=0, neginf=0
        )
        first = power.sum(axis=1)
        # `sides` counts the repeats with a harmonic above the line. A curve's own first is there in all.
        misplaced = np.einsum("ijp,jpt->it", sides, power) / sides[0, 0, 0]
        # What lies beyond the last harmonic is about what their upper half holds, if power falls as 1/p².
        unread = power[:, len(harmonics) // 2 :].sum(axis=1) + 2 * power[:, ~seen].sum(axis=1)
        return np.array([first, above / count + first - misplaced, unread]) / (variance / count)

    (value, margin), (with_all, _) = (
        _jackknife(indices, counted, counted**2, is_high, whole, high, valid)
        for counted in (cosines * is_clear, cosines)
    )
    floor = np.abs(value[1, -1])
    margin = (
        margin[:2] + np.nan_to_num(floor) + np.maximum(value[2], with_all[0] - value[0] + with_all[2]).clip(0)
    )
    counts = valid.sum(axis=0)
    mixed = ((floor > _HIGH_FLOOR) | (1 - value[0].sum(axis=0) > _MOST_INTERACTION)) & responses.usable
    estimates = [
        estimate.noted(counts < design.repeats, "curves that fail were dropped")
        .without_interval(mixed, f"{NO_INTERVAL}, as the curves mix up the effects")
        .undefined(np.isnan(estimate.value), "the output varies in too few samples")
        .undefined(counts < _LEAST_CURVES, "too few curves are free of failures")
        .undefined(~responses.usable, responses.reasons)
        for estimate in _curve_estimates(responses, value[:2], margin)
    ]
    cautions = about(_BROKEN, output, (counts < _LEAST_CURVES).any(axis=0) & responses.usable)
    cautions += about(_NOISY, output, mixed)
    return Estimation(estimates, cautions=cautions or share_cautions(EFAST.label, responses, estimates))


def _layout(design: UnpairedCurves, harmonics: np.ndarray, line: int) -> tuple[np.ndarray, np.ndarray]:
    """By repeat and curve: its own parameter's quantiles, and which harmonics of each lie above the line."""
    own, frequencies = [], []
    for repeat in range(design.repeats):
        curves = design.quantiles(repeat)
        own.append([quantiles[:, place].copy() for place, quantiles in enumerate(curves)])
        frequencies.append([np.abs(np.fft.rfft(u - 0.5, axis=0)).argmax(axis=0) for u in curves])
    folded = np.array(frequencies)[..., None] * harmonics % design.curve_points
    return np.array(own), np.minimum(folded, design.curve_points - folded) > line


def _describe(usage: Usage) -> Sentences:
    # Runs of uqpipe 0.1 name no edition. They took four harmonics, and the totals as they came.
    edition = usage.settings.get("edition")
    yield from ("The extended Fourier amplitude sensitivity test (eFAST)", [_SALTELLI_FAST], " used ")
    yield f"{usage.rows:,} evaluations, with 95% intervals from repeated search curves. "
    if edition == 1:
        yield "Its indices were corrected for each parameter’s harmonics beyond the fourth. "
    elif edition:
        yield "It was modified so that each curve differs from a reference curve in one parameter: "
        yield "first-order indices sum all the harmonics of their difference, and total indices are "
        yield from ("half its power", [JANSEN], ". ")


_SALTELLI_FAST = Article(
    "Saltelli, A. and Tarantola, S. and Chan, K. P.-S. (1999). A quantitative model-independent method for "
    "global sensitivity analysis of model output. Technometrics 41, 39–56. "
    "doi:10.1080/00401706.1999.10485594"
)
EFAST = Method(
    name="efast",
    label="eFAST",
    title="eFAST index",
    meaning="An eFAST index is a share of the variance, alone (first order) or with all interactions "
    "(total).",
    describe=_describe,
    indices=(
        Index("efast_first", "eFAST first", "first-order eFAST index", bounded=True, legend="first order"),
        Index("efast_total", "eFAST total", "total eFAST index", bounded=True, legend="total"),
    ),
    design="efast",
    estimator=_efast,
    variance_based=True,
    has_dummy_floor=lambda usage: usage.first_edition,
    precedence=20,
    mention=30,
    width=4,
)
