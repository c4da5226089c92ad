"""PAWN: how far fixing a parameter moves the output's cumulative distribution, by SALib."""

import warnings

import numpy as np

from uqpipe._analysis.methods.given_data import given_data_method
from uqpipe._analysis.methods.record import Article, Index, Sentences, Usage
from uqpipe._inputs.designs.design import unit_problem


def _median_distance(x: np.ndarray, y: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """The median Kolmogorov-Smirnov distance over ten slices of each input."""
    from SALib.analyze.pawn import analyze

    with warnings.catch_warnings():
        # This concerns the p-value of the distance, which is not used.
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation")
        # Given a seed, SALib would reseed NumPy's global generator. It draws nothing.
        return analyze(unit_problem(x.shape[1]), x, y)["median"]


def _describe(_: Usage) -> Sentences:
    yield from ("PAWN indices", [_PIANOSI])
    yield " are median Kolmogorov–Smirnov distances over ten slices of each parameter. "


_PIANOSI = Article(
    "Pianosi, F. and Wagener, T. (2018). Distribution-based sensitivity analysis from a generic input-output "
    "sample. Environmental Modelling & Software 108, 197–207. doi:10.1016/j.envsoft.2018.07.019"
)
PAWN = given_data_method(
    Index("pawn", "PAWN", "PAWN index", bounded=True),
    _median_distance,
    label="PAWN",
    title="PAWN index",
    meaning="PAWN is how far fixing a parameter moves the output’s cumulative distribution.",
    describe=_describe,
    precedence=60,
    mention=50,
)
