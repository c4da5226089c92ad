"""Fills a store, chunk by chunk, on joblib's workers, and computes some rows again as a check."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from joblib import delayed

from uqpipe._evaluation.contracts import Output, Team, agree
from uqpipe._evaluation.store import Chunk, Store, encode
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.designs import data_design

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


# Told the stage, the rows that are done and the rows in all.
Progress = Callable[[str, int, int], None]

# A chunk aims to take this long, which bounds what a crash loses, unless it would hold too many numbers.
_CHUNK_SECONDS = 1.0
_CHUNK_NUMBERS = 1_000_000
# Chunks go out in waves of so many a worker, so finished ones cannot pile up in memory.
_WAVE = 12
# The chunks that first time a model. One that needs processes is slow enough for a single row.
_FIRST_ROWS = 8
# A design of up to this many rows takes no short cut, since testing one would cost about as much.
FEW_ROWS = 512
_ROWS_PER_CHECK = 16


def fill(
    store: Store, team: Team, fixed: Mapping[str, float], workers: Workers, progress: Progress | None
) -> Team:
    """Evaluate the rows that `store` lacks. No result depends on how they are cut into chunks.

    The team to go on with is returned. It is the plain one if a short cut has given a wrong value, and then
    every row has been evaluated again.
    """
    if not store.gaps():
        return team
    plain = team.plain
    _fill(store, team if store.rows > FEW_ROWS else plain, fixed, workers, progress)
    if plain is team or store.rows <= FEW_ROWS:
        return team
    rows = SpotCheck.of(store, one_in=_ROWS_PER_CHECK).rows
    if not len(rows) or not changed(store, rows, evaluate_again(store, rows, team, fixed, workers)).any():
        return team
    store.clear()
    _fill(store, plain, fixed, workers, progress)
    return plain


def evaluate_again(
    store: Store, rows: np.ndarray, team: Team, fixed: Mapping[str, float], workers: Workers
) -> Store:
    """Some of a store's rows, computed anew and without short cuts, in a store of their own."""
    inputs, _ = store.take(rows)
    again = Store(data_design(list(inputs), np.column_stack(list(inputs.values()))), store.outputs)
    _fill(again, team.plain, fixed, workers, None)
    return again


def changed(store: Store, rows: np.ndarray, again: Store) -> np.ndarray:
    """For each of `rows`, whether it has other values in `again`."""
    return differing(store.take(rows)[1], again.take(np.arange(len(rows)))[1])


def _fill(
    store: Store, team: Team, fixed: Mapping[str, float], workers: Workers, progress: Progress | None
) -> None:
    left, design, outputs = sum(map(len, store.gaps())), store.design, store.outputs if store.folder else None
    team, absent = team.without(store.ended), frozenset(store.ended)
    twins = [design.twins(design.names if reach is None else reach) for reach in team.reaches]

    def task(rows: range) -> object:
        own = np.arange(len(rows))
        place = (rows.start + own) % design.block_rows
        earlier = (own - place + twin[place] for twin in twins)
        sources = [np.where(source < 0, own, source) for source in earlier]
        inputs = store.inputs(rows.start, rows.stop)
        return delayed(_evaluate)(team, rows.start, inputs, fixed, sources, absent, outputs)

    with workers.pool(threaded=team.threaded) as pool:
        size, timed = _FIRST_ROWS if team.threaded else 1, False
        while left:
            count, slowest = pool.size(), 1e-9
            size = max(1, min(max(size, team.least_rows), _CHUNK_NUMBERS // store.width))
            # As many chunks for each worker, so that none waits for another's last one.
            size = -(-left // (count * -(-left // (count * size))))
            wave = islice(_cut(store.gaps(), size), _WAVE * count if timed else count)
            for chunk, content, seconds in pool.run(map(task, wave)):
                store.add(chunk, content)
                left -= chunk.stop - chunk.start
                slowest = max(slowest, seconds / (chunk.stop - chunk.start))
                if progress:
                    progress(design.kind, store.rows - left, store.rows)
            # A few rows say little of the time that many take, so a far larger size is tried in a short wave.
            fitting = min(int(_CHUNK_SECONDS / slowest), _CHUNK_NUMBERS // store.width)
            size, timed = min(fitting, 32 * size**2), fitting <= 16 * size


def _cut(gaps: Sequence[range], size: int) -> Iterator[range]:
    return (gap[start : start + size] for gap in gaps for start in range(0, len(gap), size))


def _evaluate(
    team: Team,
    start: int,
    varied: Mapping[str, np.ndarray],
    fixed: Mapping[str, float],
    twins: Sequence[np.ndarray],
    absent: frozenset[str],
    filed: Sequence[Output] | None,
) -> tuple[Chunk, bytes | None, float]:
    """The chunk, its file if that is to have the outputs `filed`, and the seconds taken."""
    began = time.perf_counter()
    inputs = {name: np.full(len(twins[0]), value) for name, value in fixed.items()} | dict(varied)
    chunk = Chunk.of(start, team.sparing(inputs, twins), absent)
    return chunk, encode(chunk, varied, filed) if filed else None, time.perf_counter() - began
