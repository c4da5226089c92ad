"""The evaluations of one design: in memory, or in a folder from which a broken run resumes.

A chunk is a run of rows in a Parquet file, whose name holds its rows and its checksum. The columns are
`in.NAME` for an input, `out.NAME` for a scalar output, `out.NAME.K` for point K of a series, and `why.NAME`
for the reason of a failure. An output that did not need a chunk's rows is null there.
"""

import bisect
import json
import re
import shutil
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._files import is_partial, write_atomically
from uqpipe._inputs.designs import Design

FILE_NAME = re.compile(r"(\d{12})-(\d{12})-([0-9a-f]{8})\.parquet")


@dataclass(frozen=True)
class Failure:
    """`row` counts from the start of the design."""

    row: int
    output: str
    reason: str


@dataclass(frozen=True)
class Chunk:
    """Rows `start:stop`. The values are in memory, in the file, or in both. Outputs in `absent` have none."""

    start: int
    stop: int
    failures: tuple[Failure, ...]
    retried: int
    values: Mapping[str, np.ndarray] | None = None
    path: Path | None = None
    sources: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()

    @classmethod
    def of(cls, start: int, batch: Batch, absent: frozenset[str] = frozenset()) -> "Chunk":
        values = {name: table for name, table in batch.values.items() if name not in absent}
        reasons = {name: why for name, why in batch.reasons.items() if name not in absent}
        failures = tuple(Failure(start + row, name, why[row]) for name, why in reasons.items() for row in why)
        stop = start + len(next(iter(values.values())))
        return cls(start, stop, failures, batch.retried, values, sources=batch.sources, absent=absent)

    def read(self, output: Output) -> np.ndarray:
        if self.values is not None:
            return self.values[output.name]
        with pq.ParquetFile(self.path) as file:
            table = file.read(_columns(output), use_threads=False)
        return np.array([column.to_numpy() for column in table.columns]).T


def encode(chunk: Chunk, inputs: Mapping[str, np.ndarray], outputs: Sequence[Output]) -> bytes:
    columns: dict[str, object] = {f"in.{name}": column for name, column in inputs.items()}
    for output in outputs:
        if output.name in chunk.absent:
            columns |= dict.fromkeys(_columns(output), pa.nulls(chunk.stop - chunk.start, pa.float64()))
        else:
            columns |= dict(zip(_columns(output), np.ascontiguousarray(chunk.read(output).T), strict=True))
    reasons: dict[str, list[str | None]] = {}
    for failure in chunk.failures:
        if failure.output not in reasons:
            reasons[failure.output] = [None] * (chunk.stop - chunk.start)
        reasons[failure.output][failure.row - chunk.start] = failure.reason
    # Every file has every column, so that a folder of them reads as one table.
    for output in outputs:
        why = reasons.get(output.name)
        columns[f"why.{output.name}"] = (
            pa.array(why) if why else pa.nulls(chunk.stop - chunk.start, pa.string())
        )
    stream = pa.BufferOutputStream()
    metadata = {"retried": str(chunk.retried), "sources": " ".join(sorted(chunk.sources))}
    metadata |= {"absent": json.dumps(sorted(chunk.absent))}
    # The inputs of a block repeat. Outputs hardly compress, and trying costs more than the solving.
    pq.write_table(
        pa.table(columns, metadata=metadata),
        stream,
        compression={name: "snappy" if name.startswith("in.") else "none" for name in columns},
        use_dictionary=[name for name in columns if name.startswith("why.")],
        write_statistics=False,
    )
    return stream.getvalue().to_pybytes()


def write_chunk(folder: Path, chunk: Chunk, content: bytes) -> Path:
    path = folder / f"{chunk.start:012d}-{chunk.stop:012d}-{zlib.crc32(content):08x}.parquet"
    write_atomically(path, content)
    return path


def chunk_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.parquet") if FILE_NAME.fullmatch(path.name))


def open_chunk(path: Path) -> Chunk | None:
    """The chunk in a file that has a chunk's name; None if it is damaged."""
    start, stop, checksum = FILE_NAME.findall(path.name)[0]
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if f"{zlib.crc32(content):08x}" != checksum:
        return None
    file = pq.ParquetFile(pa.BufferReader(content))
    if file.metadata.num_rows != int(stop) - int(start):
        return None
    reasons = file.read([name for name in file.schema_arrow.names if name.startswith("why.")])
    failures = [
        Failure(int(start) + row, name.removeprefix("why."), reason)
        for name, column in zip(reasons.column_names, reasons.columns, strict=True)
        if column.null_count < len(column)
        for row, reason in enumerate(column.to_pylist())
        if reason is not None
    ]
    metadata = file.schema_arrow.metadata
    sources = frozenset(metadata.get(b"sources", b"").decode().split())
    retried, absent = int(metadata[b"retried"]), frozenset(json.loads(metadata.get(b"absent", b"[]")))
    return Chunk(int(start), int(stop), tuple(failures), retried, path=path, sources=sources, absent=absent)


def _columns(output: Output) -> list[str]:
    if output.times is None:
        return [f"out.{output.name}"]
    return [f"out.{output.name}.{point}" for point in range(output.points)]


# Up to this many numbers stay in memory too, which spares an ordinary run reading them back.
_HELD = 30_000_000
_SLAB_NUMBERS = 1_000_000

Columns = dict[str, np.ndarray]


class Store:
    """`design` may be doubled for some outputs. `ended` has the shorter designs of the others."""

    def __init__(self, design: Design, outputs: Sequence[Output], folder: Path | None = None) -> None:
        self.design, self.outputs, self.folder = design, tuple(outputs), folder
        self.ended: dict[str, Design] = {}
        self.damaged = 0
        self._chunks: list[Chunk] = []
        for path in sorted(folder.iterdir()) if folder and folder.is_dir() else ():
            if is_partial(path):
                path.unlink()
            elif FILE_NAME.fullmatch(path.name):
                chunk = open_chunk(path)
                if chunk and chunk.start >= (self._chunks[-1].stop if self._chunks else 0):
                    self._chunks.append(chunk)
                else:  # one that overlaps another is whole, and merely not needed
                    self.damaged += chunk is None
                    path.unlink()

    @property
    def rows(self) -> int:
        return self.design.blocks * self.design.block_rows

    @property
    def width(self) -> int:
        """How many numbers the last row stores."""
        return len(self.design.names) + sum(output.points for output in self.growing)

    @property
    def growing(self) -> list[Output]:
        return [output for output in self.outputs if output.name not in self.ended]

    def design_of(self, output: str) -> Design:
        return self.ended.get(output, self.design)

    def rows_of(self, output: str) -> int:
        return self.design_of(output).blocks * self.design.block_rows

    def double(self, outputs: Collection[str]) -> None:
        """Go on with these outputs alone."""
        self.ended |= {each.name: self.design for each in self.growing if each.name not in outputs}
        # An earlier run in the folder may have gone on with others.
        rows, self.design = self.rows, self.design.doubled()
        self._discard(lambda chunk: rows <= chunk.start < self.rows and not chunk.absent.isdisjoint(outputs))

    @property
    def failures(self) -> list[Failure]:
        return [
            failure
            for chunk in self._chunks
            for failure in chunk.failures
            if failure.row < self.rows_of(failure.output)
        ]

    @property
    def retried(self) -> int:
        return sum(chunk.retried for chunk in self._chunks if chunk.start < self.rows)

    @property
    def sources(self) -> frozenset[str]:
        return frozenset().union(*(chunk.sources for chunk in self._chunks))

    @property
    def filled(self) -> int:
        return self.rows - sum(map(len, self.gaps()))

    def failed_rows(self) -> np.ndarray:
        return np.unique(np.array([failure.row for failure in self.failures], dtype=int))

    @contextmanager
    def at_full_length(self) -> Iterator[None]:
        """With the design doubled for the while, as far as an earlier run in the folder took it."""
        design, end = self.design, self._chunks[-1].stop if self._chunks else 0
        while self.rows < end and (longer := self.design.doubled()).blocks > self.design.blocks:
            self.design = longer
        try:
            yield
        finally:
            self.design = design

    def gaps(self) -> list[range]:
        """The rows that are still to be evaluated."""
        starts = [0, *(chunk.stop for chunk in self._chunks)]
        stops = [*(min(chunk.start, self.rows) for chunk in self._chunks), self.rows]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def add(self, chunk: Chunk, content: bytes | None = None) -> None:
        """`content` is the chunk's file, which a store with a folder needs."""
        if self.folder and content:
            numbers = sum(self.rows_of(output.name) * output.points for output in self.outputs)
            held = chunk.values if numbers <= _HELD else None
            chunk = replace(chunk, path=write_chunk(self.folder, chunk, content), values=held)
        bisect.insort(self._chunks, chunk, key=lambda each: each.start)

    def clear(self) -> None:
        self._discard(lambda _: True)

    def _discard(self, is_unwanted: Callable[[Chunk], bool]) -> None:
        for chunk in filter(is_unwanted, self._chunks):
            if chunk.path:
                chunk.path.unlink(missing_ok=True)
        self._chunks = [chunk for chunk in self._chunks if not is_unwanted(chunk)]

    def amend(self, rows: np.ndarray, again: "Store") -> None:
        """Put the rows of `again` in place of `rows`, which are stored and in order."""
        values = {output.name: again.read(output, 0, len(rows)) for output in self.outputs}
        failures = [replace(each, row=int(rows[each.row])) for each in again.failures]
        for old in list(self._chunks):
            first, last = np.searchsorted(rows, [old.start, old.stop])
            if first == last:
                continue
            tables, amended = (
                {o.name: old.read(o).copy() for o in self.outputs},
                set(rows[first:last].tolist()),
            )
            for name, table in tables.items():
                table[rows[first:last] - old.start] = values[name][first:last]
            left = [each for each in old.failures if each.row not in amended]
            left += [each for each in failures if each.row in amended]
            new = replace(old, failures=tuple(left), values=tables, sources=old.sources | again.sources)
            content = encode(new, self.inputs(old.start, old.stop), self.outputs)
            self._chunks = [chunk for chunk in self._chunks if chunk is not old]
            self.add(new, content)
            if old.path and all(chunk.path != old.path for chunk in self._chunks):
                old.path.unlink()

    def take(self, rows: np.ndarray) -> tuple[Columns, Columns]:
        """The inputs and the outputs of some rows, which are in order."""
        step, inputs, values = self.design.block_rows, [], []
        slabs = rows // max(1, _SLAB_NUMBERS // self.width)
        for part in np.split(rows, np.flatnonzero(np.diff(slabs)) + 1):
            first, last = int(part[0]) // step, int(part[-1]) // step + 1
            places = part - first * step
            inputs.append(self.design.values(first, last)[places])
            values.append([self.read(output, first, last)[places] for output in self.outputs])
        tables = map(np.concatenate, zip(*values, strict=True))
        return (
            dict(zip(self.design.names, np.concatenate(inputs).T, strict=True)),
            {output.name: table for output, table in zip(self.outputs, tables, strict=True)},
        )

    def inputs(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """The varied parameters in rows `start:stop`."""
        first, offset = divmod(start, self.design.block_rows)
        values = self.design.values(first, -(-stop // self.design.block_rows))[offset : offset + stop - start]
        return dict(zip(self.design.names, np.ascontiguousarray(values.T), strict=True))

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        start, stop = (
            start * self.design.block_rows,
            min(stop * self.design.block_rows, self.rows_of(output.name)),
        )
        values = np.full((stop - start, output.points), np.nan)
        first = bisect.bisect_right(self._chunks, start, key=lambda each: each.stop)
        last = bisect.bisect_left(self._chunks, stop, key=lambda each: each.start)
        for chunk in self._chunks[first:last]:
            low, high = max(start, chunk.start), min(stop, chunk.stop)
            if low < high:
                values[low - start : high - start] = chunk.read(output)[
                    low - chunk.start : high - chunk.start
                ]
        return values

    def copy_to(self, folder: Path) -> None:
        """Write out a store that was kept in memory, in place of the same rows cut another way."""
        written = {
            write_chunk(folder, chunk, encode(chunk, self.inputs(chunk.start, chunk.stop), self.outputs))
            for chunk in self._chunks
        }
        for path in set(chunk_files(folder)) - written:
            path.unlink()


def copy_evaluations(source: Path, target: Path) -> None:
    """Copy a design's folder, in place of the rows that another run left in `target`."""
    if source.is_dir() and source.resolve() != target.resolve():
        for path in chunk_files(target):
            path.unlink()
        shutil.copytree(source, target, dirs_exist_ok=True)
