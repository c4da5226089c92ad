"""Calling a function on whole arrays, where that gives the row-by-row answer.

A trial on a few rows cannot see every branch, so the most extreme rows of each batch are called again:
together, which shows rows that leak into each other, and singly.
A row's value never depends on its batch. If it has to be computed alone, it is still computed as an
array, of one element, because NumPy and Python can round the last digit differently.
So it changes no value whether rows go together or one at a time, and the clock may decide that.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import Batch, agree
from uqpipe._expressions.numeric import take
from uqpipe._functions.rowwise import FAILURES, Function, Inputs, Rowwise, by_name, real_array, row_count

Values = dict[str, np.ndarray]

# Below this many rows, the checks cost as much as single calls.
_FEW_ROWS = 8
_ROWS_PER_CHECK = 32


def accepts_arrays(function: Function, rowwise: Rowwise, probe: Inputs) -> bool:
    """Whether it answers at all, rightly or not."""
    return _call(function, rowwise, take(probe, slice(2))) is not None


@dataclass(frozen=True)
class Arraywise:
    """`time_first` names the series that come back with shape (times, rows).

    Unless it is `grouped`, each row has one call to itself, and no other row can leak into it.
    """

    rowwise: Rowwise
    scales: Mapping[str, float]
    time_first: frozenset[str]
    grouped: bool = True

    @classmethod
    def tried(
        cls, function: Function, rowwise: Rowwise, probe: Inputs, known: Values, scales: Mapping[str, float]
    ) -> "Arraywise | None":
        """The short cut, if it gives the `known` values of the `probe` rows however they are grouped."""
        sound = np.flatnonzero(_finite(known))
        if len(sound) < 2:
            return None
        # With as many rows as times, the two axes could not be told apart.
        size = len(sound)
        while any(output.points == size for output in rowwise.outputs):
            size += 1
        rows = np.resize(sound, size)
        inputs = take(probe, rows)
        shapes = _call(function, rowwise, inputs) or {}
        flipped = frozenset(name for name, array in shapes.items() if array.shape[1:] == (size,))
        self = cls(rowwise, scales, flipped)
        values = self._shaped(shapes, size) if shapes else None
        if values is None or not self._agrees(values, take(known, rows)):
            return None
        groups = [slice(None, None, -1), slice(0, 1), slice(size - 1, size), slice(1, None, 2)]
        return self if all(self._repeats(function, inputs, values, group) for group in groups) else None

    def keeps_rows_apart(self, function: Function, inputs: Inputs) -> bool:
        """Whether many rows give the same values together as in two halves, whichever branches they take."""
        whole = self(function, inputs).values
        return all(
            np.array_equal(table, whole[name][half], equal_nan=True)
            for half in (slice(0, None, 2), slice(1, None, 2))
            for name, table in self(function, take(inputs, half)).values.items()
        )

    def __call__(self, function: Function, inputs: Inputs) -> Batch:
        rows = row_count(inputs)
        batch = Batch({output.name: np.empty((rows, output.points)) for output in self.rowwise.outputs})
        if not self.grouped:
            for row in np.arange(rows)[:, None]:
                _enter(batch, row, self._alone(function, take(inputs, row)))
            return batch
        pending = [np.arange(rows)]
        while pending:
            group = pending.pop()
            part = take(inputs, group)
            values = self._together(function, part) if len(group) > _FEW_ROWS else None
            if values is None and len(group) > _FEW_ROWS:
                pending += np.array_split(group, 2)
                continue
            if values is not None and self._holds(function, part, values):
                _enter(batch, group, Batch(values))
                group = group[~_finite(values)]
            _enter(batch, group, self._singly(function, take(inputs, group)))
        return batch

    def _together(self, function: Function, inputs: Inputs) -> Values | None:
        """The values from one call; None if it fails or has the wrong shape."""
        arrays = _call(function, self.rowwise, inputs)
        return None if arrays is None else self._shaped(arrays, row_count(inputs))

    def _shaped(self, arrays: Values, rows: int) -> Values | None:
        values = {}
        for output in self.rowwise.outputs:
            array = arrays[output.name].T if output.name in self.time_first else arrays[output.name]
            # An output that no parameter reaches, such as a grid of times, has no axis for the rows.
            if output.times is None and array.shape in ((), (rows,)):
                array = array.reshape(-1, 1)
            elif array.shape not in ((rows, output.points), (output.points,)):
                return None
            values[output.name] = np.broadcast_to(array, (rows, output.points))
        return values

    def _holds(self, function: Function, inputs: Inputs, values: Values) -> bool:
        sound = np.flatnonzero(_finite(values))
        if not len(sound):
            return True
        # Integers come first, as they overflow in an array and not in Python.
        columns = [inputs[name] for name in self.rowwise.whole]
        columns += [*(table[:, -1] for table in values.values()), *inputs.values()]
        ends = (sound[end(column[sound])] for column in columns for end in (np.argmax, np.argmin))
        rows = list(dict.fromkeys(ends))[: max(_FEW_ROWS, row_count(inputs) // _ROWS_PER_CHECK)]
        return self._repeats(function, inputs, values, rows) and self._agrees(
            take(values, rows), self.rowwise(function, take(inputs, rows)).values
        )

    def _repeats(self, function: Function, inputs: Inputs, values: Values, rows: slice | list[int]) -> bool:
        again = self._together(function, take(inputs, rows))
        return again is not None and all(
            np.array_equal(again[name], values[name][rows], equal_nan=True) for name in values
        )

    def _agrees(self, values: Values, expected: Values) -> bool:
        return all(agree(values[name], expected[name], self.scales[name]).all() for name in values)

    def _alone(self, function: Function, row: Inputs) -> Batch:
        values = self._together(function, row)
        return Batch(values) if values is not None and _finite(values)[0] else self.rowwise(function, row)

    def _singly(self, function: Function, inputs: Inputs) -> Batch:
        batch = self.rowwise(function, inputs)
        for row in np.flatnonzero(_finite(batch.values)):
            alone = slice(row, row + 1)
            values = self._together(function, take(inputs, alone))
            if values is not None and self._agrees(values, take(batch.values, alone)):
                for name, table in values.items():
                    batch.values[name][alone] = table
        return batch


def _call(function: Function, rowwise: Rowwise, inputs: Inputs) -> Values | None:
    if any((inputs[name] % 1).any() or np.abs(inputs[name]).max() > 2**62 for name in rowwise.whole):
        return None
    # These are copies, which the function is free to change.
    arguments = {name: x.astype(np.int64 if name in rowwise.whole else float) for name, x in inputs.items()}
    try:
        # Where Python would raise, NumPy goes on with inf or NaN, which a later step could hide.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="raise", under="ignore"):
            named = by_name(function(**arguments))
        return {output.name: real_array(named[output.name]) for output in rowwise.outputs}
    except FAILURES:
        return None


def _finite(values: Values) -> np.ndarray:
    return np.logical_and.reduce([np.isfinite(table).all(axis=1) for table in values.values()])


def _enter(batch: Batch, rows: np.ndarray, part: Batch) -> None:
    for name, table in part.values.items():
        batch.values[name][rows] = table
    for name, by_row in part.reasons.items():
        batch.reasons.setdefault(name, {}).update({int(rows[row]): why for row, why in by_row.items()})
