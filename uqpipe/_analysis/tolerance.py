"""Telling real variation from round-off and solver error."""

import numpy as np

from uqpipe._evaluation.contracts import Output

# A solver bounds the error of each step. That of the whole solution is some times larger.
_GLOBAL_ERROR = 30
_ROUND_OFF = 1e-12
_LARGEST_RESIDUE = 1e-8
_RESIDUE_BITS = 12


def is_residue(values: np.ndarray) -> np.ndarray:
    """Whether each value is 0, or what cancellation leaves of 0: tiny, with only a few significant bits."""
    mantissas, _ = np.frexp(values)
    with np.errstate(invalid="ignore"):
        return (np.abs(values) < _LARGEST_RESIDUE) & (mantissas * 2**_RESIDUE_BITS % 1 == 0)


def resolution(output: Output, size: float) -> float:
    """The least difference between values of this size that is neither round-off nor solver error."""
    return max(_ROUND_OFF * size, _GLOBAL_ERROR * (output.atol + output.rtol * size))


def why_constant(output: Output, least: np.ndarray, greatest: np.ndarray) -> np.ndarray:
    """For each time, why values between these bounds count as constant; empty text where they vary."""
    size, spread = np.maximum(np.abs(least), np.abs(greatest)), greatest - least
    reasons = {
        "the output is constant": spread == 0,
        "the output is constant up to round-off": (spread <= _ROUND_OFF * size)
        | (is_residue(least) & is_residue(greatest)),
        "the output is constant up to solver tolerance": spread
        <= _GLOBAL_ERROR * (output.atol + output.rtol * size),
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)
