"""Outputs whose variance rests on a few samples: heavy tails, and one value with rare departures from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.cautions import Caution, about
from uqpipe._analysis.tolerance import resolution
from uqpipe._evaluation.contracts import Output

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


def judge_tails(output: Output, kept: np.ndarray, usable: np.ndarray, samples: int) -> Tails:
    """From the values `kept`, shape (times, values), which may be only the first of the `samples`."""
    heavy, heavy_in_log = np.zeros((2, output.points), dtype=bool)
    carrying, departing = np.ones((2, output.points))
    for time in np.flatnonzero(usable):
        values = np.sort(kept[time][~np.isnan(kept[time])])
        if not len(values):
            continue
        median = values[len(values) // 2]
        distances = np.sort(np.abs(values - median))[::-1]
        departing[time] = np.mean(distances > resolution(output, abs(median)))
        carried = np.cumsum((distances / (distances[0] or 1)) ** 2)
        carrying[time] = (1 + np.searchsorted(carried, _CARRIED * carried[-1])) / len(values)
        heavy[time] = _is_heavy(values)
        heavy_in_log[time] = heavy[time] and values[0] > 0 and _is_heavy(np.log(values))
    return Tails(heavy, heavy_in_log, carrying, departing, samples)


def _is_heavy(ordered: np.ndarray) -> bool:
    few = min(_FEW_SAMPLES, len(ordered) // 100)
    if not few or ordered[0] == ordered[-1]:
        return False
    squares = ((ordered - ordered.mean()) / (ordered[-1] - ordered[0])) ** 2
    extremes = np.sort(np.r_[squares[:few], squares[-few:]])[few:]
    return bool(extremes.sum() > _HEAVY_SHARE * squares.sum())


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


def blind_cautions(output: Output, one_value: np.ndarray, *, is_data: bool) -> list[Caution]:
    """The warning of the methods that see only the order of the values."""
    return about(_BLIND + ", which need a design from `uqpipe sample`" * is_data + ".", output, one_value)
