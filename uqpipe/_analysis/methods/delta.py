"""Borgonovo's delta: how far fixing a parameter moves the output's density, by SALib."""

import numpy as np

from uqpipe._analysis.estimate import Estimation
from uqpipe._analysis.methods.given_data import compare_distributions
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.sample import untied

_GRID_POINTS = 100
_MOST_SLICES = 48


def delta(responses: Responses) -> Estimation:
    return compare_distributions(responses, "delta", _density_shift)


def _density_shift(x: np.ndarray, y: np.ndarray, random: np.random.Generator) -> np.ndarray:
    # `analyze` would call this some 200 times an input, drawing from NumPy's global generator.
    from SALib.analyze.delta import calc_delta
    from scipy.special import ndtri

    # Delta is the same for any monotone function of the output. Normal scores suit the kernel estimate,
    # whose grid would step over most of a skewed output.
    count = len(y)
    scores = ndtri((untied(y, random) + 0.5) / count)
    grid = np.linspace(scores.min(), scores.max(), _GRID_POINTS)
    # SALib's rule for the number of slices.
    slices = min(int(np.ceil(count ** (2 / (7 + np.tanh((1500 - count) / 500))))), _MOST_SLICES)
    return np.array([calc_delta(scores, grid, column, np.linspace(0, count, slices + 1)) for column in x.T])
