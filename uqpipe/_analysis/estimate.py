"""What a method finds for one output, its warnings, and how they become rows of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Output


@dataclass(frozen=True)
class Caution:
    """A sentence with `{}` where its subjects go, and one subject. Users' text belongs in the subject."""

    sentence: str
    subject: str
    detail: str = ""
    # It says only that the sample is too small.
    is_on_size: bool = False


def about(sentence: str, output: Output, where: np.ndarray) -> list[Caution]:
    """A caution on the output if `where`, which has a flag for each of its times, holds any."""
    if not where.any():
        return []
    return [Caution(sentence, output.name, "" if where.all() else f"at {where.sum()} of {where.size} times")]


def sentences(cautions: Iterable[Caution]) -> list[str]:
    subjects: dict[str, dict[str, str]] = {}
    for caution in cautions:
        named = f"{caution.subject} ({caution.detail})" if caution.detail else caution.subject
        subjects.setdefault(caution.sentence, {}).setdefault(caution.subject, named)
    return [sentence.format(listed(list(names.values()))) for sentence, names in subjects.items()]


DUMMY = "(dummy)"
OUT_OF_REACH = "the parameter cannot affect this output"
NOISE = "within the noise floor of the dummy"
NO_EFFECT = "no effect in any sample"
FEW_SAMPLES = "the variance rests on a few samples"
NO_INTERVAL = "no interval"
TOO_FEW_FOR_INTERVAL = f"{NO_INTERVAL}, as {FEW_SAMPLES}"
ONE_VALUE = "nearly all values are equal, which hides effects from this method"
CONSTANT_INPUT = "the input is constant"
CORRELATED = "correlated with other inputs, whose effects it shares"
_NUMBERS = ("value", "low", "high", "p_value", "p_holm")
_COLUMNS = ["output", "time", "method", "parameter", "value", "low", "high", "p_value", "note", "p_holm"]


@dataclass(frozen=True)
class Estimate:
    """One kind of index of one output. The arrays after `times` have the shape (parameters, times)."""

    output: str
    method: str
    parameters: tuple[str, ...]
    times: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p_value: np.ndarray
    p_holm: np.ndarray
    note: np.ndarray

    @classmethod
    def of(
        cls,
        output: str,
        method: str,
        parameters: Sequence[str],
        times: np.ndarray,
        value: np.ndarray,
        margin: np.ndarray | float = np.nan,
    ) -> "Estimate":
        """The values, with the interval `value ± margin` if there is one."""
        none, note = np.full(value.shape, np.nan), np.full(value.shape, "", dtype=object)
        low, high = value - margin, value + margin
        return cls(output, method, tuple(parameters), times, value, low, high, none, none, note)

    def noted(self, where: np.ndarray | bool, text: np.ndarray | str) -> "Estimate":
        """With `text` added to the notes of those indices in `where` that are defined."""
        where = where & ~np.isnan(self.value)
        note = self.note.copy()
        added = np.broadcast_to(np.asarray(text, dtype=object), note.shape)[where]
        note[where] = np.where(note[where] == "", added, note[where] + "; " + added)
        return replace(self, note=note)

    def undefined(self, where: np.ndarray | bool, reason: np.ndarray | str) -> "Estimate":
        """With the indices in `where` emptied, and `reason` as their only note."""
        numbers = {name: np.where(where, np.nan, getattr(self, name)) for name in _NUMBERS}
        return replace(self, **numbers, note=np.where(where, np.asarray(reason, dtype=object), self.note))  # type: ignore[arg-type]

    def without_interval(self, where: np.ndarray, reason: str) -> "Estimate":
        """With the intervals in `where` emptied, and `reason` added to their notes."""
        low, high = (np.where(where, np.nan, end) for end in (self.low, self.high))
        return replace(self, low=low, high=high).noted(where, reason)

    def zeroed(self, where: np.ndarray, reason: str) -> "Estimate":
        """With the indices in `where` exactly 0, and `reason` as their only note."""
        value, low, high = (np.where(where, 0.0, x) for x in (self.value, self.low, self.high))
        return replace(self, value=value, low=low, high=high, note=np.where(where, reason, self.note))

    def within_reach(self, output: Output) -> "Estimate":
        """With a note on the index of each parameter that provably cannot affect the output."""
        return self.noted(out_of_reach(output, self.parameters), OUT_OF_REACH)

    def above_dummy(self) -> "Estimate":
        """With a note on each index that does not pass the interval of the dummy, which is the last row."""
        return self.noted((self.value <= self.high[-1]) & self.real, NOISE)

    @property
    def widest(self) -> float:
        """The greatest half-width of a real parameter's interval: infinite if an index has none, and NaN if
        no index is defined."""
        widths = np.where(np.isnan(self.high) & ~np.isnan(self.value), np.inf, self.high - self.low)
        return float(np.fmax.reduce(np.where(self.real, widths, np.nan), axis=None) / 2)

    @property
    def real(self) -> np.ndarray:
        """A column that is False for the dummy."""
        return np.array([[name != DUMMY] for name in self.parameters])


@dataclass(frozen=True)
class Estimation:
    """A method's estimates, the same from fewer samples, and its warnings."""

    estimates: list[Estimate]
    convergence: list[tuple[int, Estimate]] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)


def times_of(output: Output) -> np.ndarray:
    return np.array([np.nan] if output.times is None else output.times, dtype=float)


def out_of_reach(output: Output, parameters: Sequence[str]) -> np.ndarray:
    """A column that is True for each parameter that provably cannot affect the output."""
    reach = output.reach
    return np.array([[reach is not None and name not in reach and name != DUMMY] for name in parameters])


def indices_frame(estimates: Sequence[Estimate]) -> pd.DataFrame:
    """One row for each estimate, time and parameter, in that order."""
    pieces: dict[str, list[np.ndarray]] = {
        name: [np.empty(0, dtype=float if name in (*_NUMBERS, "time") else object)] for name in _COLUMNS
    }
    for estimate in estimates:
        for name in ("output", "method"):
            pieces[name].append(np.full(estimate.value.size, getattr(estimate, name), dtype=object))
        pieces["time"].append(np.repeat(estimate.times, len(estimate.parameters)))
        pieces["parameter"].append(np.tile(np.array(estimate.parameters, dtype=object), len(estimate.times)))
        for name in (*_NUMBERS, "note"):
            pieces[name].append(getattr(estimate, name).T.ravel())
    return pd.DataFrame({name: np.concatenate(arrays) for name, arrays in pieces.items()})


def convergence_frame(steps: Sequence[tuple[int, Estimate]]) -> pd.DataFrame:
    frame = indices_frame([estimate for _, estimate in steps])
    frame["samples"] = np.repeat([n for n, _ in steps], [e.value.size for _, e in steps]).astype(int)
    return frame[["output", "time", "method", "parameter", "samples", "value", "low", "high"]]
