"""eFAST: first-order and total shares of the variance from the spectrum along search curves.

A parameter's curve less the reference curve holds all that the parameter does, and nothing else. Half its
power is the total variance (Jansen, 1999). The first-order variance is the power at all the harmonics of the
parameter's frequency. Each harmonic is read twice, once from each curve, and the two readings are multiplied:
the square of one would add the power of whatever else falls there.
"""

from typing import cast

import numpy as np

from uqpipe._analysis.efast_unpaired import efast_unpaired
from uqpipe._analysis.estimate import DUMMY, Findings
from uqpipe._analysis.jackknife import jackknife
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.shares import curve_estimates, share_cautions
from uqpipe._inputs.designs.efast import FourierDesign
from uqpipe._inputs.designs.first_edition import UnpairedCurves

_LEAST_PAIRS = 32


def efast(responses: Responses) -> Findings:
    if isinstance(responses.design, UnpairedCurves):
        return efast_unpaired(responses)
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
        np.pad(found, [(0, 0), (0, 1), (0, 0)]) for found in jackknife(lambda v: v[:2] / v[2], variances)
    )
    dropped = np.pad(design.repeats * design.curve_points - pairs, [(0, 1), (0, 0)])
    few = pairs.min(axis=0) < _LEAST_PAIRS
    estimates = [
        estimate.noted(dropped > 0, "points that fail were dropped")
        .undefined(np.isnan(estimate.value), "the output varies in too few samples")
        .undefined(few, "too few points are free of failures")
        .undefined(~responses.usable, responses.reasons)
        for estimate in curve_estimates(responses, (*design.names, DUMMY), value, margin)
    ]
    return Findings(estimates, cautions=share_cautions("eFAST", responses, estimates))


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
