"""An existing table of inputs, taken as a design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._errors import InputError
from uqpipe._inputs.designs.design import Design, Unpaired, gather


@dataclass(frozen=True, eq=False)
class DataDesign(Unpaired):
    names: tuple[str, ...]
    table: np.ndarray
    kind = "data"
    notices = ()

    @property
    def blocks(self) -> int:
        return len(self.table)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(lambda _: self.table, [0, self.blocks], start, stop)


def data_design(names: Sequence[str], values: np.ndarray) -> Design:
    """The design whose rows are `values`, shape (rows, len(names))."""
    table = np.array(values, dtype=float)
    if table.ndim != 2 or table.shape[1] != len(names) or not len(table):
        raise InputError(
            f"The inputs have the shape {table.shape} and {len(names)} names. "
            "Give at least one row, and one column for each name."
        )
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise InputError(
            f'The input "{names[column]}" is {table[row, column]} in row {row + 1} of the data. '
            "Give a number there, or remove the row."
        )
    return DataDesign(tuple(names), table)
