"""A run of evaluated rows, and its Parquet file.

The columns are `in.NAME` for an input, `out.NAME` for a scalar output, `out.NAME.K` for point K of a
series, and `why.NAME` for the reason of a failure. The file's name holds its rows and its checksum.
"""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._files import write_atomically

FILE_NAME = re.compile(r"(\d{12})-(\d{12})-([0-9a-f]{8})\.parquet")


@dataclass(frozen=True)
class Failure:
    """`row` counts from the start of the design."""

    row: int
    output: str
    reason: str


@dataclass(frozen=True)
class Chunk:
    """Rows `start:stop`. The values are in memory, in the file, or in both."""

    start: int
    stop: int
    failures: tuple[Failure, ...]
    retried: int
    values: Mapping[str, np.ndarray] | None = None
    path: Path | None = None
    sources: frozenset[str] = frozenset()

    @classmethod
    def of(cls, start: int, batch: Batch) -> "Chunk":
        failures = [
            Failure(start + row, name, why[row]) for name, why in batch.reasons.items() for row in why
        ]
        rows = len(next(iter(batch.values.values())))
        return cls(start, start + rows, tuple(failures), batch.retried, batch.values, sources=batch.sources)

    def read(self, output: Output) -> np.ndarray:
        if self.values is not None:
            return self.values[output.name]
        with pq.ParquetFile(self.path) as file:
            table = file.read(_columns(output), use_threads=False)
        return np.array([column.to_numpy() for column in table.columns]).T


def encode(chunk: Chunk, inputs: Mapping[str, np.ndarray], outputs: Sequence[Output]) -> bytes:
    columns: dict[str, object] = {f"in.{name}": column for name, column in inputs.items()}
    for output in outputs:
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
    # Measured values hardly compress, and trying costs more than the solving.
    pq.write_table(
        pa.table(
            columns, metadata={"retried": str(chunk.retried), "sources": " ".join(sorted(chunk.sources))}
        ),
        stream,
        compression="none",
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
    return Chunk(
        int(start), int(stop), tuple(failures), int(metadata[b"retried"]), path=path, sources=sources
    )


def _columns(output: Output) -> list[str]:
    if output.times is None:
        return [f"out.{output.name}"]
    return [f"out.{output.name}.{point}" for point in range(output.points)]
