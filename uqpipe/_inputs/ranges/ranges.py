"""A whole parameter table, understood."""

import csv
import io
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from uqpipe._errors import did_you_mean
from uqpipe._inputs.ranges.names import name_cell
from uqpipe._inputs.ranges.parameter import Parameter
from uqpipe._tables.grid import cell_text
from uqpipe._tables.guard import guard_text

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("baseline", "low", "high")
_TEXTS = ("distribution", "unit", "description", "source", "group")


@dataclass(frozen=True)
class Ranges:
    """The parameters of a table in its order, where it came from, and what was doubtful in it."""

    parameters: tuple[Parameter, ...]
    origin: str
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def varied(self) -> tuple[Parameter, ...]:
        """The parameters that are not fixed."""
        return tuple(parameter for parameter in self.parameters if not parameter.fixed)

    @property
    def baseline(self) -> dict[str, float]:
        return {parameter.name: parameter.baseline for parameter in self.parameters}

    def __getitem__(self, name: str) -> Parameter:
        for parameter in self.parameters:
            if parameter.name == name:
                return parameter
        for parameter in self.parameters:
            if name and parameter.written == name and not parameter.is_inverted:
                return parameter
        raise KeyError(f'{self.origin} has no row "{name}".{did_you_mean(str(name), self.names)}')

    def to_frame(self) -> "pd.DataFrame":
        """One row a parameter, with the columns of `to_csv`."""
        import pandas as pd

        rows = [[p.name, *(getattr(p, column) for column in _NUMBERS + _TEXTS)] for p in self.parameters]
        return pd.DataFrame(rows, columns=["parameter", *_NUMBERS, *_TEXTS])

    def to_csv(self) -> str:
        """The table as clean CSV text, which loads back to exactly these numbers and texts."""
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["parameter", *_NUMBERS, *_TEXTS])
        for p in self.parameters:
            numbers = ["" if math.isnan(x) else cell_text(float(x)) for x in (p.baseline, p.low, p.high)]
            writer.writerow([name_cell(p.name), *numbers, *(guard_text(getattr(p, t)) for t in _TEXTS)])
        return stream.getvalue()
