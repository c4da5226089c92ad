"""Calling a function once for each row, which defines its values, and reading what it gives back."""

import os
import reprlib
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._files import without_folders
from uqpipe._functions.modules import is_installed

# Ctrl-C is not among them, so it still stops the run.
FAILURES = (Exception, SystemExit)


class UnusableError(ValueError):
    """What is wrong with a returned value, worded to follow the output's name."""


def failure(error: BaseException, *, stored: bool = False) -> str:
    """An exception on one line, with the last place in the user's own code that it came through.

    One that is to be `stored` with the results names files without their folders.
    """
    shorten = without_folders if stored else str
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    places = [(file, line) for file, line in places if not is_installed(file)]
    if isinstance(error, SystemExit):
        text = shorten(f"sys.exit({error.code!r}) was called")
    else:
        text = f"{type(error).__name__}: {' '.join(shorten(str(error)).split())[:300]}".removesuffix(": ")
    # Windows paths split at both kinds of slash, so a worker on any system gives the same text.
    return f"{text} ({PureWindowsPath(places[-1][0]).name}, line {places[-1][1]})" if places else text


def by_name(result: Any) -> dict[str, Any]:
    """The outputs in a result. One with no name is "y"."""
    if isinstance(result, float):
        return {"y": result}
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        result = result._asdict()
    index = _index(result)
    labelled = index is not None and (result.ndim == 2 or index.inferred_type == "string")
    if labelled or isinstance(result, Mapping):
        return {str(name): value for name, value in result.items()}
    return {"y": result}


def _index(value: Any) -> Any:
    """The index of a pandas object; None for anything else."""
    index = getattr(value, "index", None)
    return index if hasattr(index, "inferred_type") else None


def real_array(value: Any) -> np.ndarray:
    """A copy as floats, in the same shape. Text is refused even if it spells a number."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        convertible = array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat)
        if array.dtype.kind in "biuf" or convertible:
            numbers = array.astype(float)
            return np.where(value.mask, np.nan, numbers) if isinstance(value, np.ma.MaskedArray) else numbers
    except (TypeError, ValueError, OverflowError):
        pass
    value = without_folders(os.fsdecode(value)) if isinstance(value, str | os.PathLike) else value
    raise UnusableError(f"is {reprlib.repr(value)}, not a real number or a series of them")


def read(value: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """One evaluation's numbers, flat, and their times. A single number has no times."""
    numbers = real_array(value)
    if not numbers.size or (numbers.ndim > 1 and max(numbers.shape) < numbers.size):
        raise UnusableError(f"has the shape {numbers.shape}, not that of a number or of one series")
    index = _index(value)
    if index is not None and index.dtype.kind in "iuf":
        return numbers.ravel(), np.asarray(index, dtype=float)
    return numbers.ravel(), np.arange(float(numbers.size)) if numbers.size > 1 else None


def values_for(output: Output, named: Mapping[str, Any]) -> np.ndarray | float:
    """The numbers of `output` in one evaluation's result, if they are at its times."""
    if output.name not in named:
        raise UnusableError("is missing from the result")
    value = named[output.name]
    if isinstance(value, float) and output.times is None:
        return value
    numbers, times = read(value)
    if numbers.size != output.points:
        raise UnusableError(f"has {numbers.size} value{'s' * (numbers.size > 1)}, not {output.points}")
    if output.times and (times is None or not _same_times(times, np.array(output.times))):
        raise UnusableError("has other times than in the first evaluations")
    return numbers


def _same_times(times: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(times - expected).max() <= 1e-12 * np.abs(expected).max())


Function = Callable[..., Any]
Inputs = Mapping[str, np.ndarray]


def row_count(inputs: Inputs) -> int:
    return len(next(iter(inputs.values())))


def results(function: Function, inputs: Inputs, whole: Collection[str]) -> Iterator[dict | str]:
    """For each row its outputs by name, or the reason why there are none."""
    for row in zip(*(column.tolist() for column in inputs.values()), strict=True):
        arguments = dict(zip(inputs, row, strict=True))
        # Rounding would make the derivative by such a parameter a silent 0.
        if broken := [name for name in whole if not arguments[name].is_integer()]:
            yield f"{broken[0]} must be a whole number"
            continue
        for name in whole:
            arguments[name] = int(arguments[name])
        try:
            result: dict | str = by_name(function(**arguments))
        except FAILURES as error:
            result = failure(error, stored=True)
        yield result


@dataclass(frozen=True)
class Rowwise:
    """The outputs to read from a function, and the parameters that it gets as ints."""

    outputs: tuple[Output, ...]
    whole: tuple[str, ...]

    def __call__(self, function: Function, inputs: Inputs) -> Batch:
        with np.errstate(all="ignore"):
            return self.gather(results(function, inputs, self.whole), row_count(inputs))

    def gather(self, returned: Iterator[dict | str], rows: int) -> Batch:
        values = {output.name: np.full((rows, output.points), np.nan) for output in self.outputs}
        reasons: dict[str, dict[int, str]] = {name: {} for name in values}
        for row, named in enumerate(returned):
            for output in self.outputs:
                if isinstance(named, str):
                    reasons[output.name][row] = named
                    continue
                try:
                    values[output.name][row] = values_for(output, named)
                except UnusableError as error:
                    reasons[output.name][row] = f"{output.name} {error}"
        for name, table in values.items():
            for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
                kind = "infinite" if np.isinf(table[row]).any() else "NaN"
                reasons[name].setdefault(row, f"{name} is {kind}")
            table[np.isinf(table)] = np.nan
        return Batch(values, {name: by_row for name, by_row in reasons.items() if by_row})
