"""Each output's distribution over the sample."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import times_of
from uqpipe._analysis.responses import Responses
from uqpipe._evaluation.contracts import Output

_QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
_STATISTICS = ["mean", "sd", *_QUANTILES, "p_above_1", "n", "failed"]


def summarise(responses: Responses) -> np.ndarray:
    """The statistics of the evaluations that succeeded, shape (points, statistics)."""
    summary = np.full((responses.output.points, len(_STATISTICS)), np.nan)
    for time, row in enumerate(responses.tally.kept):
        values = np.sort(row[~np.isnan(row)])
        summary[time, -2:] = len(values), len(row) - len(values)
        if len(values):
            summary[time, :-2] = _statistics(values)
    if responses.output.name != "R0":
        summary[:, _STATISTICS.index("p_above_1")] = np.nan
    return summary


def _statistics(ordered: np.ndarray) -> list[float]:
    count = len(ordered)
    # Shifted and scaled, the squares neither overflow nor vanish.
    middle, scale = ordered[count // 2], ordered[-1] - ordered[0] or 1.0
    scaled = (ordered - middle) / scale
    sd = scale * scaled.std(ddof=1) if count > 1 else np.nan
    spread = _interpolated(ordered, count - 1)
    return [middle + scale * scaled.mean(), sd, *spread, np.count_nonzero(ordered > 1) / count]


def quantiles(values: np.ndarray) -> dict[str, np.ndarray]:
    """By column name, of the values that are not NaN along the first axis; NaN where there are none."""
    ordered = np.sort(np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)]), axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    return dict(zip(_QUANTILES, _interpolated(ordered, last), strict=True))


def _interpolated(ordered: np.ndarray, last: np.ndarray | int) -> np.ndarray:
    """The quantiles of values that are sorted along the first axis, up to the position `last`."""
    position = np.multiply.outer(list(_QUANTILES.values()), last)
    below, above = (np.take_along_axis(ordered, end(position).astype(int), 0) for end in (np.floor, np.ceil))
    return below + position % 1 * (above - below)


def uncertainty_frame(
    outputs: Sequence[Output], summaries: Mapping[str, np.ndarray], baseline: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """One row for each output and time. An output without a summary has only its baseline."""
    tables = []
    for output in outputs:
        table = np.full((output.points, 2 + len(_STATISTICS)), np.nan)
        table[:, 0], table[:, 1] = times_of(output), baseline.get(output.name, np.nan)
        table[:, 2:] = summaries.get(output.name, np.nan)
        tables.append(table)
    frame = pd.DataFrame(np.vstack(tables), columns=["time", "baseline", *_STATISTICS])
    frame.insert(0, "output", [output.name for output in outputs for _ in range(output.points)])
    return frame.fillna({"n": 0, "failed": 0}).astype({"n": int, "failed": int})
