"""The evaluations of one design: in memory, or in a folder from which a broken run resumes."""

import bisect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from uqpipe._evaluation.chunks import FILE_NAME, Chunk, Failure, encode, open_chunk, write_chunk
from uqpipe._evaluation.contracts import Output
from uqpipe._files import is_partial
from uqpipe._sampling import Design

# Up to this many numbers stay in memory too, which spares an ordinary run reading them back.
_HELD = 40_000_000


class Store:
    """`design` may be replaced by a longer one that starts with the same rows."""

    def __init__(self, design: Design, outputs: Sequence[Output], folder: Path | None = None) -> None:
        self.design, self.outputs, self.folder = design, tuple(outputs), folder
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
        """How many numbers a row stores."""
        return len(self.design.names) + sum(output.points for output in self.outputs)

    @property
    def failures(self) -> list[Failure]:
        return [failure for chunk in self._chunks for failure in chunk.failures if failure.row < self.rows]

    @property
    def retried(self) -> int:
        return sum(chunk.retried for chunk in self._chunks if chunk.start < self.rows)

    def gaps(self) -> list[range]:
        """The rows that are still to be evaluated."""
        starts = [0, *(chunk.stop for chunk in self._chunks)]
        stops = [*(min(chunk.start, self.rows) for chunk in self._chunks), self.rows]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def add(self, chunk: Chunk, content: bytes | None = None) -> None:
        """`content` is the chunk's file, which a store with a folder needs."""
        if self.folder and content:
            held = chunk.values if self.rows * self.width <= _HELD else None
            chunk = replace(chunk, path=write_chunk(self.folder, chunk, content), values=held)
        bisect.insort(self._chunks, chunk, key=lambda each: each.start)

    def inputs(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """The varied parameters in rows `start:stop`."""
        first, offset = divmod(start, self.design.block_rows)
        values = self.design.values(first, -(-stop // self.design.block_rows))[offset : offset + stop - start]
        return dict(zip(self.design.names, np.ascontiguousarray(values.T), strict=True))

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        start, stop = start * self.design.block_rows, min(stop * self.design.block_rows, self.rows)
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
        for path in set(folder.glob("*.parquet")) - written:
            if FILE_NAME.fullmatch(path.name):
                path.unlink()
