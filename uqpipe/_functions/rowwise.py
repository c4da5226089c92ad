"""Calling a function once for each row. This defines its values; whole arrays are only a short cut."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._functions.returned import FAILURES, UnusableError, by_name, failure, values_for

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
