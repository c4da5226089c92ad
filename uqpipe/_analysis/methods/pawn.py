"""PAWN: how far fixing a parameter moves the output's cumulative distribution, by SALib."""

import warnings

import numpy as np

from uqpipe._analysis.estimate import Estimation
from uqpipe._analysis.methods.given_data import compare_distributions
from uqpipe._analysis.responses import Responses
from uqpipe._inputs.designs.design import unit_problem


def pawn(responses: Responses) -> Estimation:
    return compare_distributions(responses, "pawn", _median_distance)


def _median_distance(x: np.ndarray, y: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """The median Kolmogorov-Smirnov distance over ten slices of each input."""
    from SALib.analyze.pawn import analyze

    with warnings.catch_warnings():
        # This concerns the p-value of the distance, which is not used.
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation")
        # Given a seed, SALib would reseed NumPy's global generator. It draws nothing.
        return analyze(unit_problem(x.shape[1]), x, y)["median"]
