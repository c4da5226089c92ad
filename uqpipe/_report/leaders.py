"""Which parameters lead for an output, and what the numbers allow to be said of them."""

import math
from itertools import pairwise

import pandas as pd

from uqpipe._analysis.estimate import NO_INTERVAL, NOISE, OUT_OF_REACH
from uqpipe._report.kinds import LOCAL, PRCC, Kind
from uqpipe._report.view import OutputView

LEADERS = 3
# A local index below this is lost in the error of the differences.
LEAST_LOCAL = 1e-6
# An index under this share of the largest drives nothing, however surely it is above 0.
_NEGLIGIBLE = 0.01


def stands_out(rows: pd.DataFrame) -> pd.Series:
    """For each index, whether it is told apart from 0 and from the dummy."""
    idle = rows["note"].map(lambda note: NOISE in note or OUT_OF_REACH in note).astype(bool)
    least = (rows["method"] == LOCAL.method) * LEAST_LOCAL
    # A share of the variance that is below 0 is an error of sampling, however narrow its interval.
    size = rows["value"].where(~rows["method"].isin([LOCAL.method, PRCC.method]), rows["value"].abs())
    return (size > least) & ~((rows["low"] <= 0) & (rows["high"] >= 0)) & ~idle


def lacks_interval(rows: pd.DataFrame) -> pd.Series:
    """For each index, whether it is of a kind that has an interval, and yet none could be had."""
    return rows["note"].map(lambda note: NO_INTERVAL in note).astype(bool)


def influential(output: OutputView, kind: Kind) -> list[str]:
    """The parameters whose index stands out, at some time if need be, largest first."""
    rows = output.rows(kind, timed=not is_whole(output, kind))
    clear = set(rows.index[stands_out(rows)])
    sizes = output.sizes(kind)[lambda sizes: sizes.index.isin(clear)]
    return list(sizes.index[sizes >= _NEGLIGIBLE * sizes.max()])


def drivers(output: OutputView) -> list[str]:
    """The few that lead. Local indices do not stand in for global ones that are withheld or undefined."""
    kind = output.ranked_by
    return (
        []
        if not kind or (kind == LOCAL and output.run.record.counts)
        else influential(output, kind)[:LEADERS]
    )


def is_whole(output: OutputView, kind: Kind) -> bool:
    """Whether one index for each parameter covers the whole output."""
    return bool(output.rows(kind)["value"].notna().any())


def unsettled(rows: pd.DataFrame, order: list[str]) -> list[list[str]]:
    """Runs of leaders whose intervals overlap in size. The last takes in others that could displace it."""
    bounds = rows.loc[order, ["low", "high"]].abs()
    least, greatest = bounds.min(axis=1), bounds.max(axis=1)
    unknown = lacks_interval(rows.loc[order])
    least, greatest = least.mask(unknown, 0), greatest.mask(unknown, math.inf)
    leaders, runs = order[:LEADERS], [order[:1]]
    for above, below in pairwise(leaders):
        if least[above] <= greatest[below]:
            runs[-1].append(below)
        else:
            runs.append([below])
    runs[-1] += [name for name in order[LEADERS:] if least[leaders[-1]] <= greatest[name]]
    return [run for run in runs if len(run) > 1]


def with_ties(sizes: pd.Series, order: list[str]) -> list[str]:
    """The leaders, and any others that equal the last of them."""
    leaders = order[:LEADERS]
    return leaders + [n for n in order[LEADERS:] if math.isclose(sizes[n], sizes[leaders[-1]], rel_tol=1e-6)]


def directions(output: OutputView, names: list[str]) -> tuple[list[str], list[str]]:
    """Those of `names` with which the output rises, and those with which it falls, by a PRCC that holds."""
    rows = output.rows(PRCC)
    rows = rows[stands_out(rows) & ~rows["note"].map(lambda note: "not monotone" in note).astype(bool)]
    signs = rows["value"].to_dict()
    return [n for n in names if signs.get(n, 0) > 0], [n for n in names if signs.get(n, 0) < 0]
