"""One output on one design: read once, in slabs, with a tally of its range and its failures.

From these follows what no method can mend: variation that is only round-off or solver error, and a variance
that rests on a few samples, as with heavy tails or one value with rare departures from it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqpipe._analysis.estimate import Caution, Estimate, about, times_of
from uqpipe._analysis.sample import Sample
from uqpipe._evaluation.contracts import Evaluations, Output
from uqpipe._inputs.designs import DESIGNS
from uqpipe._inputs.designs.sobol import SCRAMBLES

# A solver bounds the error of each step. That of the whole solution is some times larger.
_GLOBAL_ERROR = 30
_ROUND_OFF = 1e-12
_LARGEST_RESIDUE = 1e-8
_RESIDUE_BITS = 12


def is_residue(values: np.ndarray) -> np.ndarray:
    """Whether each value is 0, or what cancellation leaves of 0: tiny, with only a few significant bits."""
    mantissas, _ = np.frexp(values)
    with np.errstate(invalid="ignore"):
        return (np.abs(values) < _LARGEST_RESIDUE) & (mantissas * 2**_RESIDUE_BITS % 1 == 0)


def _solver_error(output: Output, size: np.ndarray) -> np.ndarray:
    return _GLOBAL_ERROR * (output.atol + output.rtol * size)


def _why_constant(output: Output, least: np.ndarray, greatest: np.ndarray) -> np.ndarray:
    """For each time, why values between these bounds count as constant; empty text where they vary."""
    size, spread = np.maximum(np.abs(least), np.abs(greatest)), greatest - least
    reasons = {
        "the output is constant": spread == 0,
        "the output is constant up to round-off": (spread <= _ROUND_OFF * size)
        | (is_residue(least) & is_residue(greatest)),
        "the output is constant up to solver tolerance": spread <= _solver_error(output, size),
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)


# A tail is heavy when the most extreme samples (1%, but at most this many) carry this share of the variance.
_FEW_SAMPLES = 10
_HEAVY_SHARE = 1 / 3
# No interval can be had if fewer samples than this carry all but a hundredth of the variance.
_LEAST_CARRIERS = 40
_CARRIED = 0.99
# Fewer than this share of the samples are rare.
_RARE = 0.1
# The advice is to sample until about this many depart from the usual value.
_ENOUGH_DEPARTURES = 1000

_HEAVY = (
    "The variance of {} rests on a few extreme samples, so the mean, the standard deviation and "
    "variance-based indices are unsteady and their intervals may be too narrow. "
)
_TAKE_LOG = "Add the logarithm as an output, with log(...): its indices are those of relative changes."
_NO_LOG = "Not all values are above 0 and the solver's tolerance, as log(...) needs. "
_TAKE_RANKS = " Meanwhile prcc, pawn and delta are steady, but they give the extremes no special weight."
_ONE_VALUE = (
    "Nearly every sample gives the same value of {}. The mean and the indices rest on the few that differ, "
    "and only a larger sample steadies them. "
)
_BLIND = (
    f"Over {1 - _RARE:.0%} of the samples give the same value of {{}}, so PRCC, PAWN and delta are small "
    "even for a parameter that decides the rest. Rely on Sobol indices"
)


@dataclass(frozen=True)
class Tails:
    """For each time of an output: whether its tail is heavy, and whether that of its logarithm is too; the
    share of the `samples` that carry the variance, and the share that depart from the median."""

    heavy: np.ndarray
    heavy_in_log: np.ndarray
    carrying: np.ndarray
    departing: np.ndarray
    samples: int

    def scarce(self, part: float = 1.0) -> np.ndarray:
        """Where too few samples carry the variance for an interval, in this part of the design."""
        return (self.carrying < _RARE) & (self.carrying * self.samples * part < _LEAST_CARRIERS)

    @property
    def one_value(self) -> np.ndarray:
        return self.departing < _RARE


def _judge_tails(output: Output, kept: np.ndarray, usable: np.ndarray, samples: int) -> Tails:
    """From the values `kept`, shape (times, values), which may be only the first of the `samples`."""
    heavy, heavy_in_log = np.zeros((2, output.points), dtype=bool)
    carrying, departing = np.ones((2, output.points))
    for time in np.flatnonzero(usable):
        values = np.sort(kept[time][~np.isnan(kept[time])])
        if not len(values):
            continue
        median = values[len(values) // 2]
        distances = np.sort(np.abs(values - median))[::-1]
        resolution = max(_ROUND_OFF * abs(median), _solver_error(output, abs(median)))
        departing[time] = np.mean(distances > resolution)
        carried = np.cumsum((distances / (distances[0] or 1)) ** 2)
        carrying[time] = (1 + np.searchsorted(carried, _CARRIED * carried[-1])) / len(values)
        heavy[time] = _is_heavy(values)
        heavy_in_log[time] = heavy[time] and values[0] > 0 and _is_heavy(np.log(values))
    return Tails(heavy, heavy_in_log, carrying, departing, samples)


def _is_heavy(ordered: np.ndarray) -> bool:
    return share_of_extremes(ordered) > _HEAVY_SHARE


def share_of_extremes(ordered: np.ndarray) -> float:
    """How much of the variance the few most extreme of some sorted values hold; 0 if that cannot be told."""
    few = min(_FEW_SAMPLES, len(ordered) // 100)
    if not few or ordered[0] == ordered[-1]:
        return 0.0
    squares = ((ordered - ordered.mean()) / (ordered[-1] - ordered[0])) ** 2
    extremes = np.sort(np.r_[squares[:few], squares[-few:]])[few:]
    return float(extremes.sum() / squares.sum())


def tail_cautions(
    output: Output, judged: Sequence[Tails], least: np.ndarray, *, is_data: bool
) -> list[Caution]:
    """`least` is each time's smallest value in any design, since a zero in one of them rules out the log."""
    if not judged:
        return []
    unsteady = np.array([tails.heavy | tails.scarce() for tails in judged])
    rare = (unsteady & [tails.one_value for tails in judged]).any(axis=0)
    heavy = unsteady.any(axis=0) & ~rare
    more = "Add rows to the table." if is_data else "Raise --samples."
    if not (least[heavy] > output.atol).all():
        advice = _NO_LOG + more + _TAKE_RANKS
    elif any(tails.heavy_in_log[heavy].any() for tails in judged):
        advice = more + _TAKE_RANKS
    else:
        advice = _TAKE_LOG
    cautions = about(_HEAVY + advice, output, heavy)
    for caution in about(_ONE_VALUE + f"{more[:-1]}, up to the number given.", output, rare):
        largest = max(judged, key=lambda tails: tails.samples)
        share = max(largest.departing[rare].min(), 1 / largest.samples)
        needed = 1 << math.ceil(math.log2(max(_ENOUGH_DEPARTURES / share, 2 * largest.samples)))
        detail = "; ".join(filter(None, [caution.detail, f"it needs about {needed} samples"]))
        cautions.append(Caution(caution.sentence, output.name, detail))
    return cautions


TOLERATED_FAILURES = 0.05
_SLAB_VALUES = 2**20
# At most so many values of a streamed design are kept: for the output's summary, or only to judge its tails.
_KEPT_FOR_SUMMARY = 2**26
_KEPT_FOR_TAILS = 2**23
_BAND_VALUES = 2**22


@dataclass(frozen=True)
class Tally:
    """For each time the range and the count of failures, and for each row whether it failed at any time.

    `kept` has the shape (points, rows): the design's representative rows.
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
        inputs: Sample,
        *,
        allow_failures: bool,
        summarised: bool,
        averaging: "Responses | None" = None,
    ) -> None:
        """If the evaluations are means of those in `averaging`, the failures there withhold indices."""
        self.design = inputs.design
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
        it is a power of two, with a block from every scramble of a Sobol design.
        """
        blocks, rows, points = self.design.blocks, self.design.block_rows, self.output.points
        size = size or max(SCRAMBLES, _power_of_two(_SLAB_VALUES // (rows * points)))
        plain, keep = self.design.representative()
        if DESIGNS[self.design.kind].streamed:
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
        return _why_constant(self.output, self.tally.least, self.tally.greatest)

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
        blocks, rows = self.design.representative()
        return _judge_tails(self.output, self.tally.kept, self.usable, len(blocks) * len(rows))

    def blind_cautions(self) -> list[Caution]:
        """The warning of the methods that see only the order of the values."""
        sentence = _BLIND + ", which need a design from `uqpipe sample`" * self.inputs.is_table + "."
        return about(sentence, self.output, self.tails.one_value)

    def screen(
        self, estimate: Estimate, dropped: np.ndarray, unit: str, columns: np.ndarray | slice = slice(None)
    ) -> Estimate:
        """An estimate at the times `columns`: emptied where they are unusable, noted where some failed."""
        notes = np.array([f"{count:.0f} {unit} dropped for failures" for count in dropped], dtype=object)
        return estimate.noted(dropped > 0, notes).undefined(~self.usable[columns], self.reasons[columns])


def _power_of_two(limit: int) -> int:
    return 1 << max(limit.bit_length() - 1, 0)
