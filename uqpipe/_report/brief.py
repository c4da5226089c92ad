"""The few numbers that stand for a result on a terminal, in a notebook and at the top of its page."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Brief:
    """A small table of text. Its columns are set to the right, as numbers, except those in `left`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Collection[int] = (0,)

    @classmethod
    def of(cls, title: str, columns: Mapping[str, Sequence[str]]) -> "Brief":
        """Without the columns that are empty."""
        filled = {name: cells for name, cells in columns.items() if any(cells)}
        return cls(title, list(filled), list(zip(*filled.values(), strict=True)))


# What the function `brief` of a command's view gives: tables, and remarks between them.
Briefs = Iterator[Brief | str]


def number(value: float, spec: str = ".4g") -> str:
    """Empty where it is undefined."""
    return "" if value is None or math.isnan(value) else format(value + 0.0, spec)


def spaced(length: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))


def spread(rows: pd.DataFrame) -> dict[str, list[str]]:
    middles = {name: [number(x) for x in rows[name]] for name in ("baseline", "median")}
    return middles | {"95% interval": intervals(rows["q025"], rows["q975"])}


def intervals(lows: pd.Series, highs: pd.Series) -> list[str]:
    pairs = zip(lows, highs, strict=True)
    return ["" if pd.isna(low) else f"{number(low, '.4g')} to {number(high, '.4g')}" for low, high in pairs]


def left_out(names: Sequence[str], shown: Collection[str]) -> Iterator[str]:
    if others := [name for name in names if name not in shown]:
        yield f"\nAlso in the files: {', '.join(others[:8])}{', …' * (len(others) > 8)}."
