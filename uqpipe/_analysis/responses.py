"""One output on one design: read once, in slabs, with a tally of its range and its failures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqpipe._analysis.estimate import Estimate, times_of
from uqpipe._analysis.inputs import Inputs
from uqpipe._analysis.tails import Tails, judge_tails
from uqpipe._analysis.tolerance import why_constant
from uqpipe._evaluation.contracts import Evaluations, Output
from uqpipe._inputs.designs.efast import SearchCurves

TOLERATED_FAILURES = 0.05
_SLAB_VALUES = 2**20
# The designs that are too large to keep whole after reading. Of these, only a plain sample is kept, with at
# most so many values: for the output's summary, or only to judge its tails.
_STREAMED = ("sobol", "efast")
_KEPT_FOR_SUMMARY = 2**26
_KEPT_FOR_TAILS = 2**23
_BAND_VALUES = 2**22


@dataclass(frozen=True)
class Tally:
    """For each time the range and the count of failures, and for each row whether it failed at any time.

    `kept` has the shape (points, rows): A and B of a Sobol design, the first eFAST curve of each repeat,
    else every row.
    """

    least: np.ndarray
    greatest: np.ndarray
    failed: np.ndarray
    failed_rows: np.ndarray
    kept: np.ndarray


class Responses:
    def __init__(
        self,
        evaluations: Evaluations,
        output: Output,
        inputs: Inputs,
        *,
        allow_failures: bool,
        summarised: bool,
        averaging: "Responses | None" = None,
    ) -> None:
        """If the evaluations are means of those in `averaging`, the failures there withhold indices."""
        self.design = evaluations.design
        self.output = output
        self.inputs = inputs
        self.times = times_of(output)
        self.rows = self.design.blocks * self.design.block_rows
        self._evaluations = evaluations
        self._allow_failures = allow_failures
        self._averaging = averaging
        self._most_kept = _KEPT_FOR_SUMMARY if summarised else _KEPT_FOR_TAILS
        self._tally: Tally | None = None

    def slabs(self, size: int | None = None) -> Iterator[np.ndarray]:
        """Arrays of shape (blocks, block_rows, points), with NaN for a failure.

        Their size depends on the shapes alone, never on how the evaluations were made or stored. By default
        it is a power of two.
        """
        blocks, rows, points = self.design.blocks, self.design.block_rows, self.output.points
        size = size or _power_of_two(_SLAB_VALUES // (rows * points))
        plain, keep = self._plain_sample
        if self.design.kind in _STREAMED:
            plain = plain[: _power_of_two(self._most_kept // (len(keep) * points))]
        kept = np.empty((points, len(plain), len(keep)))
        least, greatest = np.full(points, np.nan), np.full(points, np.nan)
        failed, failed_rows = np.zeros(points, dtype=int), np.zeros(self.rows, dtype=bool)
        for start in range(0, blocks, size):
            stop = min(start + size, blocks)
            values = np.asarray(self._evaluations.read(self.output, start, stop), dtype=float)
            low, high = values.min(axis=0), values.max(axis=0)
            if not np.isfinite([low, high]).all():
                bad = ~np.isfinite(values)
                values = np.where(bad, np.nan, values)
                low, high = np.fmin.reduce(values), np.fmax.reduce(values)
                failed += bad.sum(axis=0)
                failed_rows[start * rows : stop * rows] = bad.any(axis=1)
            least, greatest = np.fmin(least, low), np.fmax(greatest, high)
            slab = values.reshape(stop - start, rows, points)
            first, last = np.searchsorted(plain, [start, stop])
            kept[:, first:last] = slab[plain[first:last, None] - start, keep].transpose(2, 0, 1)
            yield slab
        self._tally = Tally(least, greatest, failed, failed_rows, kept.reshape(points, -1))

    @property
    def _plain_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks, and the rows of each, whose values are kept."""
        design, rows = self.design, np.arange(self.design.block_rows)
        if isinstance(design, SearchCurves):
            firsts = np.arange(0, design.blocks, design.curves * design.curve_points)
            return (firsts[:, None] + np.arange(design.curve_points)).ravel(), rows
        return np.arange(design.blocks), rows[[0, -1]] if design.kind == "sobol" else rows

    @property
    def tally(self) -> Tally:
        """This costs nothing after `slabs` has been run through."""
        while self._tally is None:
            for _ in self.slabs():
                pass
        return self._tally

    def bands(self) -> Iterator[np.ndarray]:
        """The indices of the times, in groups whose kept values are few enough to copy."""
        points, rows = self.tally.kept.shape
        width = max(1, _BAND_VALUES // rows)
        return (np.arange(start, min(start + width, points)) for start in range(0, points, width))

    @property
    def withheld(self) -> np.ndarray:
        if self._averaging:
            return self._averaging.withheld
        return (self.tally.failed > TOLERATED_FAILURES * self.rows) & (not self._allow_failures)

    @cached_property
    def constant(self) -> np.ndarray:
        return why_constant(self.output, self.tally.least, self.tally.greatest)

    @cached_property
    def reasons(self) -> np.ndarray:
        """For each time, why no method can give an index; empty text where they can."""
        reasons = self.constant.copy()
        reasons[self.tally.failed == self.rows] = "every evaluation failed"
        counted = self._averaging or self
        for time in np.flatnonzero(self.withheld):
            reasons[time] = f"withheld: {counted.tally.failed[time]} of {counted.rows} evaluations failed"
        return reasons

    @property
    def usable(self) -> np.ndarray:
        return self.reasons == ""

    @cached_property
    def tails(self) -> Tails:
        blocks, rows = self._plain_sample
        return judge_tails(self.output, self.tally.kept, self.usable, len(blocks) * len(rows))

    def screen(
        self, estimate: Estimate, dropped: np.ndarray, unit: str, columns: np.ndarray | slice = slice(None)
    ) -> Estimate:
        """An estimate at the times `columns`: emptied where they are unusable, noted where some failed."""
        notes = np.array([f"{count:.0f} {unit} dropped for failures" for count in dropped], dtype=object)
        return estimate.noted(dropped > 0, notes).undefined(~self.usable[columns], self.reasons[columns])


def _power_of_two(limit: int) -> int:
    return 1 << max(limit.bit_length() - 1, 0)
