"""eFAST on curves that have no reference, where the harmonics of all the parameters share one spectrum.

Saltelli's total is the power above half the curve's own frequency. Here each parameter's own harmonics are
measured far past the fourth, and those that fall on the wrong side of that line are put back.
Interactions that cross it remain: the dummy shows how much, and every interval is widened by that.
"""

from typing import cast

import numpy as np

from uqpipe._analysis.cautions import about
from uqpipe._analysis.estimate import DUMMY, NO_INTERVAL, Findings
from uqpipe._analysis.jackknife import jackknife
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.shares import curve_estimates, share_cautions
from uqpipe._inputs.designs.first_edition import HARMONICS, UnpairedCurves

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


def efast_unpaired(responses: Responses) -> Findings:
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
        jackknife(indices, counted, counted**2, is_high, whole, high, valid)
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
        for estimate in curve_estimates(responses, (*design.names, DUMMY), value[:2], margin)
    ]
    cautions = about(_BROKEN, output, (counts < _LEAST_CURVES).any(axis=0) & responses.usable)
    cautions += about(_NOISY, output, mixed)
    return Findings(estimates, cautions=cautions or share_cautions("eFAST", responses, estimates))


def _layout(design: UnpairedCurves, harmonics: np.ndarray, line: int) -> tuple[np.ndarray, np.ndarray]:
    """By repeat and curve: its own parameter's quantiles, and which harmonics of each lie above the line."""
    own, frequencies = [], []
    for repeat in range(design.repeats):
        curves = design.quantiles(repeat)
        own.append([quantiles[:, place].copy() for place, quantiles in enumerate(curves)])
        frequencies.append([np.abs(np.fft.rfft(u - 0.5, axis=0)).argmax(axis=0) for u in curves])
    folded = np.array(frequencies)[..., None] * harmonics % design.curve_points
    return np.array(own), np.minimum(folded, design.curve_points - folded) > line
