"""Each parameter's rank under each method, and where the local and global ranks disagree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import DUMMY, NO_INTERVAL
from uqpipe._analysis.methods import by_precedence
from uqpipe._analysis.methods.local import ELASTICITY

_LEADING = 5
_WIDEST_GAP = 3
# Without intervals, sizes within this share of each other are not told apart.
_CLOSE = 0.05


class _Place(NamedTuple):
    """A rank by size, and the best and worst ranks that the intervals allow."""

    rank: int
    best: int
    worst: int


def ranking_frame(indices: pd.DataFrame, varied: set[str]) -> pd.DataFrame:
    """A row for each output and parameter, with a column of ranks for each method; 1 is the largest in size.

    It covers scalar outputs and whole series. With any parameters in `varied`, only those are ranked locally.
    """
    rows = indices[indices["time"].isna() & indices["value"].notna() & (indices["parameter"] != DUMMY)]
    if varied:
        rows = rows[(rows["method"] != ELASTICITY.name) | rows["parameter"].isin(varied)]
    *overall, local = (method.main.name for method in by_precedence())
    methods = [method for method in (local, *overall) if (indices["method"] == method).any()]
    rows = rows[rows["method"].isin(methods)]
    outputs: dict[str, dict[str, dict[str, _Place]]] = {}
    for (output, method), group in rows.groupby(["output", "method"], sort=False):
        unknown = np.array([NO_INTERVAL in note for note in group["note"]])
        widths = np.where(unknown, np.inf, group["high"] - group["low"])
        places = _places(group["value"].to_numpy(), widths)
        outputs.setdefault(output, {})[method] = dict(zip(group["parameter"], places, strict=True))
    table = [[output, *row] for output, ranked in outputs.items() for row in _rows(ranked, methods)]
    frame = pd.DataFrame(table, columns=["output", "parameter", *methods, "disagree", "note"])
    return frame.astype(dict.fromkeys(methods, "Int64") | {"disagree": bool})


def _rows(ranked: dict[str, dict[str, _Place]], methods: list[str]) -> Iterator[list[object]]:
    local = ranked.get(ELASTICITY.name, {})
    # The local ranking is held against the first that covers most of it. Groups have no local index.
    rivals = [method for method in methods if method in ranked and method != ELASTICITY.name]
    rival = max(rivals, key=lambda method: len(ranked[method].keys() & local.keys()), default=None)
    order = [ranked[method] for method in (rival, *rivals, ELASTICITY.name) if method and method in ranked]
    for name in dict.fromkeys(name for places in order for name in sorted(places, key=places.__getitem__)):
        here, there = local.get(name), ranked[rival].get(name) if rival else None
        note = ""
        if here and there and _disagree(here, there, len(local)):
            note = f"rank {here.rank} at the baseline, but {there.rank} over the ranges ({rival})"
        ranks = [ranked[m][name].rank if name in ranked.get(m, {}) else None for m in methods]
        yield [name, *ranks, bool(note), note]


def _places(value: np.ndarray, widths: np.ndarray) -> list[_Place]:
    size = np.abs(value)
    margin = np.where(np.isnan(widths), _CLOSE * size, widths) / 2
    # Elasticities that are equal in theory differ in their last digits.
    rank = 1 + (size > size[:, None] * (1 + 1e-6)).sum(axis=1)
    beaten_by = size - margin > (size + margin)[:, None]
    best, worst = 1 + beaten_by.sum(axis=1), len(size) - beaten_by.sum(axis=0)
    return list(map(_Place, rank.tolist(), best.tolist(), worst.tolist()))


def _disagree(local: _Place, other: _Place, count: int) -> bool:
    """Whether a parameter that leads in one ranking stands clearly lower in the other."""
    gap = max(local.best - other.worst, other.best - local.worst)
    return min(local.rank, other.rank) <= _LEADING and gap >= min(_WIDEST_GAP, math.ceil(count / 2))
