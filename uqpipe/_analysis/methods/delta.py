"""Borgonovo's delta: how far fixing a parameter moves the output's density, by SALib."""

import numpy as np

from uqpipe._analysis.methods.given_data import given_data_method
from uqpipe._analysis.methods.record import Article, Index, Sentences, Usage
from uqpipe._analysis.sample import untied

_GRID_POINTS = 100
_MOST_SLICES = 48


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


def _describe(_: Usage) -> Sentences:
    yield from ("Moment-independent delta indices", [_BORGONOVO, _PLISCHKE])
    yield " were estimated on normal scores of the output. "


_BORGONOVO = Article(
    "Borgonovo, E. (2007). A new uncertainty importance measure. Reliability Engineering & System Safety 92, "
    "771–784. doi:10.1016/j.ress.2006.04.015"
)
_PLISCHKE = Article(
    "Plischke, E. and Borgonovo, E. and Smith, C. L. (2013). Global sensitivity measures from given data. "
    "European Journal of Operational Research 226, 536–550. doi:10.1016/j.ejor.2012.11.047"
)
DELTA = given_data_method(
    Index("delta", "Delta", "delta index", bounded=True),
    _density_shift,
    label="delta",
    title="Delta index",
    meaning="Delta is how far fixing a parameter moves the output’s density.",
    describe=_describe,
    precedence=50,
    mention=60,
)
