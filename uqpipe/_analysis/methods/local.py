"""Normalized forward sensitivity indices, or elasticities: (x/y)·∂y/∂x at the baseline.

The derivatives come from differences at a ladder of step sizes, each judged by how well the steps agree.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import OUT_OF_REACH, Estimate, indices_frame, out_of_reach, times_of
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.responses import is_residue
from uqpipe._evaluation.contracts import Evaluator, Output

# An elasticity under a millionth is lost in the error of the differences.
ELASTICITY = Index("elasticity", "Local", "local index", signed=True, decimals=4, least=1e-6)
_RATIO = 4
_STEPS = 2.0**-5 / _RATIO ** np.arange(7)
_FACTORS = np.concatenate([1 + _STEPS, 1 - _STEPS])
_ROUND_OFF = 1e-14
_EPSILON = 2e-16
# Errors are measured against the slope's size, or against this where it is smaller.
_SMALL_SLOPE = 0.2
_GOOD = 1e-4
_HOPELESS = 0.05
_LEAST_JUMP = 1e-6


def _slopes(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives at 0 of functions with f(0) = 0, from f(step) and f(-step) along the first axis.

    The functions are relative changes, so that their round-off is that of numbers near 1. Gives the values,
    NaN where there is none, and for each the reason or a remark.
    """
    steps = _STEPS.reshape(-1, *[1] * (above.ndim - 1))
    with np.errstate(all="ignore"):
        central, error = _extrapolate((above - below) / (2 * steps), orders=[2])
        right, right_error = _extrapolate(above / steps, orders=[1, 2])
        left, left_error = _extrapolate(-below / steps, orders=[1, 2])
    # A side that fails right next to the point is lost, whatever it does further away.
    no_right, no_left = (np.isnan(x) | np.isnan(f[-1]) for x, f in ((right, above), (left, below)))
    both = ~no_right & ~no_left
    value = np.select([no_right, no_left], [left, right], central)
    error = np.select([no_right, no_left], [left_error, right_error], error)
    size = np.fmax(np.abs(value), _SMALL_SLOPE)
    # Central differences hide a kink or a cusp, so each side must settle, and on the same slope.
    side_error = np.where(both, right_error + left_error, error)
    kink = both & (np.abs(right - left) > 10 * side_error + 10 * _GOOD * size)
    note = np.full(value.shape, "", dtype=object)
    note[~both] = "one-sided: the model fails on the other side of the baseline"
    stepped = (
        (above[-1] == 0) & (below[-1] == 0) & (np.fmax(np.abs(above[0]), np.abs(below[0])) > _LEAST_JUMP)
    )
    note[stepped] = "the output is flat at the baseline, but changes within 3% of it"
    for place in map(tuple, np.argwhere(error > _GOOD * np.fmax(size, 1))):
        note[place] = "; ".join(filter(None, [note[place], f"good only to about ±{error[place]:.1g}"]))
    undefined = {
        "the output is too noisy or too steep at the baseline": ~(
            np.fmax(error, side_error) <= _HOPELESS * size
        ),
        "the output has a kink at the baseline": kink,
        "the output jumps at the baseline": _jumps(above) | _jumps(below),
        "the model fails on both sides of the baseline": no_right & no_left,
    }
    for reason, where in undefined.items():
        value[where], note[where] = np.nan, reason
    for place in map(tuple, np.argwhere(kink & (note == "the output has a kink at the baseline"))):
        note[place] += f": {left[place]:.4g} on the side towards 0, {right[place]:.4g} on the other"
    return value, note


def _extrapolate(quotients: np.ndarray, orders: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Richardson's extrapolation over the given orders of error: the steadiest value, and its error."""
    for order in orders:
        quotients = quotients[1:] + (quotients[1:] - quotients[:-1]) / (_RATIO**order - 1)
    round_off = (_EPSILON / _STEPS[len(orders) + 1 :]).reshape(-1, *[1] * (quotients.ndim - 1))
    gaps = np.abs(np.diff(quotients, axis=0))
    # Wide steps can agree with each other and still straddle a bend, which the finest would contradict.
    contradiction = np.abs(quotients[:-1] - quotients[-1]) - 100 * (gaps[-1] + round_off[-1])
    # Two noisy steps can agree by chance, but the noise that the finest shows is in all of them.
    noise = np.nan_to_num(gaps[-1]) * round_off / round_off[-1]
    errors = np.nan_to_num(
        np.fmax(np.maximum(gaps, noise) + round_off, contradiction), nan=np.inf, posinf=np.inf
    )
    best = errors.argmin(axis=0)[None]
    value, error = (np.take_along_axis(x, best, axis=0)[0] for x in (quotients, errors))
    return np.where(np.isfinite(error), value, np.nan), error


def _jumps(changes: np.ndarray) -> np.ndarray:
    """Whether the change stays the same as the step shrinks."""
    last = np.abs(changes[-1])
    return (last > _LEAST_JUMP) & (np.abs(changes[-3:] - changes[-1]).max(axis=0) < last / 4)


@dataclass(frozen=True)
class Local:
    """The elasticities as rows of the table of indices, and each output at the baseline, shape (points,)."""

    indices: pd.DataFrame
    baseline: dict[str, np.ndarray]


def local_indices(
    evaluator: Evaluator,
    baseline: Mapping[str, float],
    whole: Collection[str] = (),
    left_out: Collection[str] = (),
) -> Local:
    """The elasticity of every output to each parameter that is not `left_out`, from one evaluator call.

    That call has one row, and 14 more for each parameter that is nudged. Those in `whole` are not.
    """
    names = [name for name in baseline if name not in left_out]
    inert = np.all([out_of_reach(output, names).ravel() for output in evaluator.outputs], axis=0)
    nudged = [n for n, idle in zip(names, inert, strict=True) if baseline[n] and n not in whole and not idle]
    inputs = {name: np.full(1 + len(nudged) * len(_FACTORS), float(baseline[name])) for name in baseline}
    for position, name in enumerate(nudged):
        inputs[name][1:].reshape(len(nudged), -1)[position] *= _FACTORS
    batch = evaluator(inputs, precise=True)
    estimates, centres = [], {}
    for output in evaluator.outputs:
        values = np.where(np.isfinite(batch.values[output.name]), batch.values[output.name], np.nan)
        centres[output.name] = values[0].copy()
        if not names:
            continue
        around = np.tile(values[0], (len(_FACTORS), len(names), 1))
        moved = values[1:].reshape(len(nudged), len(_FACTORS), output.points)
        around[:, [names.index(name) for name in nudged]] = moved.transpose(1, 0, 2)
        estimate = _elasticities(output, {name: baseline[name] for name in names}, whole, values[0], around)
        reason = batch.reasons.get(output.name, {}).get(0)
        failure = "the output is undefined at the baseline" + (f": {reason}" if reason else "")
        estimates.append(estimate.undefined(np.isnan(values[0]), failure))
    return Local(indices_frame(estimates), centres)


def _elasticities(
    output: Output,
    baseline: Mapping[str, float],
    whole: Collection[str],
    centre: np.ndarray,
    around: np.ndarray,
) -> Estimate:
    """From the output at the baseline and `around` it, shape (factors, parameters, points)."""
    names = list(baseline)
    with np.errstate(all="ignore"):
        changes = (around - centre) / centre
        value, note = _slopes(changes[: len(_STEPS)], changes[len(_STEPS) :])
    # A value lost among the changes that the finest step makes is 0 but for round-off, as sin(π) is.
    finest = np.abs(around[[len(_STEPS) - 1, -1]]).min(axis=0).max(axis=0)
    zero = is_residue(centre) | (np.abs(centre) < 1e-6 * finest)
    estimate = Estimate.of(output.name, ELASTICITY.name, names, times_of(output), value)
    estimate = (
        replace(estimate, note=note)
        .noted(np.abs(centre) < output.atol, "the output is below the solver's absolute tolerance")
        .zeroed((np.abs(changes) < _ROUND_OFF).all(axis=0), "the output does not change with it")
        .zeroed(_among(names, [n for n in names if not baseline[n]]), "trivially 0: its baseline is 0")
        .undefined(_among(names, whole), "a whole number cannot be nudged")
        .zeroed(out_of_reach(output, names), OUT_OF_REACH)
        .undefined(zero, "the output is 0 at the baseline")
    )
    # An elasticity has no sampling error, and so no interval.
    return replace(estimate, low=estimate.p_value, high=estimate.p_value)


def _among(names: Sequence[str], chosen: Collection[str]) -> np.ndarray:
    return np.array([[name in chosen] for name in names])


def _describe(_: Usage) -> Sentences:
    yield "Local sensitivity is given by the normalized forward sensitivity index ($x$/$y$)(∂$y$/∂$x$) of "
    yield from ("each output $y$ to each parameter $x$", [_CHITNIS])
    yield ", from finite differences at the baseline. "


_CHITNIS = Article(
    "Chitnis, N. and Hyman, J. M. and Cushing, J. M. (2008). Determining important parameters in the spread "
    "of malaria through the sensitivity analysis of a mathematical model. Bulletin of Mathematical Biology "
    "70, 1272–1296. doi:10.1007/s11538-008-9299-0"
)
LOCAL = Method(
    name="local",
    label="local",
    title="Local index",
    meaning="The local index is the relative change in the output per relative change in one parameter, "
    "at the baseline.",
    describe=_describe,
    indices=(ELASTICITY,),
    design=None,
    estimator=None,
    mention=0,
    width=1,
)
