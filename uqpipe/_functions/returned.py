"""What a function gave back: a number, a series or a dict of them; or an exception."""

import os
import reprlib
import traceback
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from uqpipe._evaluation.contracts import Output
from uqpipe._functions.modules import is_installed
from uqpipe._paths import without_folders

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
