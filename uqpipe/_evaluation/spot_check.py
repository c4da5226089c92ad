"""The stored rows that are computed a second time, to learn whether the others can be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import agree
from uqpipe._evaluation.store import Store

_FEWEST, _MOST = 8, 256
_SLAB_NUMBERS = 1_000_000


@dataclass(frozen=True)
class SpotCheck:
    """`rows` were chosen `among` so many that are stored and did not fail."""

    rows: np.ndarray
    among: int

    @classmethod
    def of(cls, store: Store, *, one_in: int) -> "SpotCheck":
        """The rows with the least and greatest of each input and output, and others from all over.

        The choice depends on the stored values alone, and not on how they were cut into chunks.
        """
        usable = np.ones(store.rows, bool)
        for gap in store.gaps():
            usable[gap.start : gap.stop] = False
        usable[store.failed_rows()] = False
        rows = np.flatnonzero(usable)
        count = int(np.clip(len(rows) // one_in, _FEWEST, _MOST))
        if len(rows) <= count:
            return cls(rows, len(rows))
        spread = np.random.default_rng(0).choice(rows, count, replace=False).tolist()
        ends = list(dict.fromkeys(_extremes(store, rows)))[: 3 * count // 4]
        return cls(np.sort(list(dict.fromkeys(ends + spread))[:count]), len(rows))


def differing(stored: Mapping[str, np.ndarray], again: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each row, whether any output differs by more than rounding."""
    return ~np.logical_and.reduce(
        [agree(again[name], table, usual_size(table)) for name, table in stored.items()]
    )


def usual_size(table: np.ndarray) -> float:
    sizes = np.abs(table[np.isfinite(table)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _extremes(store: Store, rows: np.ndarray) -> Iterator[int]:
    """Whole numbers come first, as they overflow in an array and not in Python; then the outputs."""
    candidates, tables = [], []
    for part in np.array_split(rows, min(len(rows), 1 + len(rows) * store.width // _SLAB_NUMBERS)):
        inputs, values = store.take(part)
        sums = [np.nansum(table, axis=1) for table in values.values()]
        table = np.column_stack([*sums, *inputs.values()])
        ends = np.union1d(table.argmax(axis=0), table.argmin(axis=0))
        candidates.append(part[ends])
        tables.append(table[ends])
    found = np.concatenate(candidates)
    for column in sorted(np.concatenate(tables).T, key=lambda each: bool((each != each.round()).any())):
        if column.max() > column.min():
            yield from found[[column.argmax(), column.argmin()]].tolist()
