"""Normalized forward sensitivity indices, or elasticities: (x/y)·∂y/∂x at the baseline."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from uqpipe._analysis.differences import STEPS, slopes
from uqpipe._analysis.estimate import OUT_OF_REACH, Estimate, indices_frame, out_of_reach, times_of
from uqpipe._analysis.tolerance import is_residue
from uqpipe._evaluation.contracts import Evaluator, Output

_FACTORS = np.concatenate([1 + STEPS, 1 - STEPS])
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Local:
    """The elasticities as rows of the table of indices, and each output at the baseline, shape (points,)."""

    indices: pd.DataFrame
    baseline: dict[str, np.ndarray]


def local_indices(evaluator: Evaluator, baseline: Mapping[str, float], whole: Collection[str] = ()) -> Local:
    """The elasticity of every output to every parameter, from one call of the evaluator.

    That call has one row, and 14 more for each parameter that is nudged. Those in `whole` are not.
    """
    names = list(baseline)
    inert = np.all([out_of_reach(output, names).ravel() for output in evaluator.outputs], axis=0)
    nudged = [n for n, idle in zip(names, inert, strict=True) if baseline[n] and n not in whole and not idle]
    inputs = {name: np.full(1 + len(nudged) * len(_FACTORS), float(baseline[name])) for name in names}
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
        estimate = _elasticities(output, baseline, whole, values[0], around)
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
        found = slopes(changes[: len(STEPS)], changes[len(STEPS) :])
    # A value lost among the changes that the finest step makes is 0 but for round-off, as sin(π) is.
    finest = np.abs(around[[len(STEPS) - 1, -1]]).min(axis=0).max(axis=0)
    zero = is_residue(centre) | (np.abs(centre) < 1e-6 * finest)
    estimate = Estimate.of(output.name, "elasticity", names, times_of(output), found.value)
    estimate = (
        replace(estimate, note=found.note)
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
