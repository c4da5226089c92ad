"""Partial rank correlation coefficients of arrays, with intervals and p-values."""

from dataclasses import dataclass

import numpy as np

CONSTANT_INPUT = "the input is constant"
COLLINEAR_INPUT = "the input is collinear with others"
# Of a unit vector. Swapping one pair among 16 million ranks leaves more than this, and round-off less.
_NOTHING_LEFT = 1e-22
_RANK_TOLERANCE = 1e-10
# Values pass through text, which may keep only six digits.
_VALUE_TOLERANCE = 1e-5
_CACHED_SAMPLES = 1024


@dataclass(frozen=True)
class Regressors:
    """Ranked inputs, ready for any number of outputs. The last input is a dummy, which is no covariate.

    `basis` spans the real inputs. A row of `own` is the part of an input that the other real inputs leave
    unexplained, scaled to length 1. `reasons` says why an input has no such part.
    """

    basis: np.ndarray
    own: np.ndarray
    reasons: np.ndarray


@dataclass(frozen=True)
class Correlations:
    """Arrays of shape (inputs, outputs), and the share of each output's rank variance that is explained."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p_value: np.ndarray
    explained: np.ndarray


def ranks(rows: np.ndarray) -> np.ndarray:
    """Ranks from 0 within each row; ties share their mean. Several times as fast as SciPy's stable sort."""
    ranked = np.empty(rows.shape)
    positions = np.arange(rows.shape[1], dtype=float)
    for row, result in zip(np.ascontiguousarray(rows), ranked, strict=True):
        order = row.argsort()
        ordered = row[order]
        changes = ordered[1:] != ordered[:-1]
        if changes.all():
            result[order] = positions
        else:
            edges = np.flatnonzero(np.r_[True, changes, True])
            result[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, np.diff(edges))
    return ranked


def regressors(inputs: np.ndarray, dummy: np.ndarray, *, check_values: bool) -> Regressors:
    """Prepare `inputs`, shape (inputs, samples). `check_values` also seeks collinearity before ranking."""
    ranked = _standardised(ranks(inputs))
    left, sizes, basis, collinear = _decompose(ranked, _RANK_TOLERANCE)
    if check_values:
        collinear |= _decompose(_standardised(inputs), _VALUE_TOLERANCE)[-1]
    dummy = _standardised(ranks(dummy[None]))
    own = np.vstack([left / sizes @ basis, dummy - dummy @ basis.T @ basis])
    reasons = np.select([~ranked.any(axis=1), collinear], [CONSTANT_INPUT, COLLINEAR_INPUT], "")
    return Regressors(basis, _unit(own), np.append(reasons, "").astype(object))


def correlate(inputs: Regressors, outputs: np.ndarray) -> Correlations:
    """The PRCCs of `outputs`, shape (outputs, samples). NaN where other inputs explain all of the order."""
    from scipy.special import stdtr, stdtrit

    ranked = _standardised(ranks(outputs))
    residual = ranked - ranked @ inputs.basis.T @ inputs.basis
    unexplained = np.einsum("ij,ij->i", residual, residual)
    shared = inputs.own @ ranked.T
    rest = np.tile(unexplained, (len(shared), 1))
    rest[-1] -= shared[-1] ** 2
    rest[rest < _NOTHING_LEFT] = 0
    shared[(rest == 0) & (shared**2 < _NOTHING_LEFT)] = 0
    # n - 2 - covariates. The covariates are the other real inputs, which for the dummy is all of them.
    freedom = np.full((len(shared), 1), outputs.shape[1] - 1 - len(inputs.basis))
    freedom[-1] -= 1
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.clip(shared / np.sqrt(shared**2 + rest), -1, 1)
        p_value = 2 * stdtr(freedom, -np.abs(shared) * np.sqrt(freedom / rest))
        observed = _observed_variance(inputs.own, _unit(residual), value) * outputs.shape[1] / freedom
        margin = stdtrit(freedom, 0.975) * np.sqrt(np.maximum(observed, (1 + value**2 / 2) / (freedom - 1)))
        z = np.arctanh(value)
    return Correlations(value, np.tanh(z - margin), np.tanh(z + margin), p_value, 1 - unexplained)


def _observed_variance(u: np.ndarray, e: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The variance of Fisher's z from its influence function, sqrt(1 - r²)·u·e + r·(u² - e²)/2.

    Residuals of ranks are far from normal, and for strong effects the normal theory is too narrow.
    """
    even, odd, fourth = np.zeros((3, *r.shape))
    for start in range(0, u.shape[1], _CACHED_SAMPLES):
        x, y = u[:, start : start + _CACHED_SAMPLES], e[:, start : start + _CACHED_SAMPLES]
        x2, y2 = x * x, y * y
        even += x2 @ y2.T
        odd += (x2 * x) @ y.T - x @ (y2 * y).T
        fourth += np.einsum("ij,ij->i", x2, x2)[:, None] + np.einsum("ij,ij->i", y2, y2)
    return (1 - 1.5 * r**2) * even + r**2 / 4 * fourth + r * np.sqrt(1 - r**2) * odd


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment within each column. NaNs are not counted as tests."""
    order = np.argsort(p_values, axis=0)
    remaining = np.count_nonzero(~np.isnan(p_values), axis=0) - np.arange(len(p_values))[:, None]
    stepped = np.maximum.accumulate(np.take_along_axis(p_values, order, axis=0) * remaining, axis=0)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=0), axis=0)


def _decompose(rows: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The singular value decomposition without its null part, and which rows depend on the others."""
    right, sizes, left = np.linalg.svd(rows.T, full_matrices=False)
    kept = sizes > tolerance * sizes[0]
    left = left[kept].T
    return left, sizes[kept], np.ascontiguousarray(right.T[kept]), (left**2).sum(axis=1) < 1 - 1e-6


def _standardised(rows: np.ndarray) -> np.ndarray:
    # Starting from the first value leaves a constant row exactly 0.
    shifted = rows - rows[:, :1]
    return _unit(shifted - shifted.mean(axis=1, keepdims=True))


def _unit(rows: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(lengths > 0, lengths, 1)[:, None]
