"""A paper's local indices, picked out of the comparison so that they can stand beside global ones."""

import re
from dataclasses import dataclass

import pandas as pd

from uqpipe._expressions.grammar import NAME

INFERRED = "The reading is inferred: the paper does not state it."
WITH_CHANGES = "“With changes” needs an inferred reading, which the paper does not state."
_INDEX = re.compile(rf"\s*elasticity\(\s*({NAME.pattern})\s*,\s*({NAME.pattern})\s*\)\s*")


@dataclass(frozen=True)
class PublishedIndex:
    source: str
    output: str
    parameter: str
    published: str
    as_stated: float
    with_reading: float


def published_indices(comparison: pd.DataFrame) -> list[PublishedIndex]:
    """Those that are printed as numbers, and not as signs or bounds."""
    return [
        PublishedIndex(row.source, index[1], index[2], row.published, row.as_stated, row.with_reading)
        for row in comparison.itertuples()
        if (index := _INDEX.fullmatch(row.quantity)) and re.match(r"\s*[-+−–]?[.\d]", row.published)
    ]


def verdicts(comparison: pd.DataFrame) -> list[str]:
    """Such as "3 reproduced", for each verdict that was given, the best first."""
    counts = comparison["verdict"].value_counts()
    order = sorted(counts.index, key=lambda verdict: (verdict.startswith("not"), verdict))
    return [f"{counts[verdict]} {verdict}" for verdict in order]
