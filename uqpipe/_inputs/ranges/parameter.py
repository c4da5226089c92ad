"""A table as it was understood: its parameters, each with a baseline and a distribution."""

import csv
import io
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from uqpipe._errors import did_you_mean
from uqpipe._inputs.ranges.calls import read_call
from uqpipe._inputs.ranges.distributions import Law
from uqpipe._inputs.ranges.names import name_cell
from uqpipe._tables.grid import cell_text, guard_text

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("baseline", "low", "high")
_TEXTS = ("distribution", "unit", "description", "source", "group")


@dataclass(frozen=True)
class Parameter:
    """One row of a table from `load_ranges`: a parameter's baseline and distribution.

    Attributes
    ----------
    name : str
        The name, without markup and with a Greek letter spelled out.
    baseline : float
        The value for local indices and single runs. If the table gives none, it is the median.
    low, high : float
        The bounds. Each is NaN if the table does not give it, or if the parameter is fixed.
    distribution : str
        The family and its arguments, such as `"uniform"` or `"normal(mean=1.7, sd=0.3)"`.
    unit, description, source : str
        Text for the report, which may be empty.
    group : str
        Parameters with the same group share their Sobol and Morris indices. It is empty for none.
    line : int
        The line of the file on which the row starts.

    Examples
    --------
    >>> import uqpipe
    >>> row = uqpipe.load_ranges({"beta": (1, 3)})["beta"]
    >>> row.baseline, row.distribution
    (2.0, 'uniform')
    """

    name: str
    baseline: float
    low: float = math.nan
    high: float = math.nan
    distribution: str = "fixed"
    unit: str = ""
    description: str = ""
    source: str = ""
    group: str = ""
    line: int = 0
    # The name as the table spells it, for matching to a model's names.
    written: str = field(default="", repr=False, compare=False)
    # The unit in its own cells, which may differ from the unit column's, and those in the headers over them.
    cell_unit: str = field(default="", repr=False, compare=False)
    header_units: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # Whether the table gave its reciprocal, as a row 1/γ does.
    is_inverted: bool = field(default=False, repr=False, compare=False)
    # Kept by row, so that they go when the row is dropped or replaced.
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)

    @property
    def fixed(self) -> bool:
        return self.distribution == "fixed"

    @property
    def integer(self) -> bool:
        return self.distribution == "integer"

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest possible values, which may be infinite."""
        return _law(self.distribution, self.baseline, self.low, self.high).support

    def ppf(self, u: np.ndarray) -> np.ndarray:
        """The values at quantiles `u` in [0, 1], in the shape of `u`; finite at 0 and 1 too."""
        law = _law(self.distribution, self.baseline, self.low, self.high)
        quantiles = np.asarray(u, dtype=float)
        return np.clip(law.ppf(np.atleast_1d(quantiles)), *law.support).reshape(quantiles.shape)


# Cached apart from the parameter, which thereby stays plain data that can be pickled.
@lru_cache(maxsize=8192)
def _law(distribution: str, baseline: float, low: float, high: float) -> Law:
    return read_call(distribution).law(baseline, low, high)


@dataclass(frozen=True)
class Ranges:
    """A parameter table, as `load_ranges` understood it. `table["beta"]` is the row of that name.

    Attributes
    ----------
    parameters : tuple of Parameter
        The rows, in the table's order.
    origin : str
        Where the table came from, as messages name it.
    warnings : tuple of str
        One message for each reading that was doubtful, which starts with its place in the table.

    Examples
    --------
    >>> import uqpipe
    >>> table = uqpipe.load_ranges({"beta": (0.3, 0.1, 0.5), "gamma": 0.1})
    >>> table["gamma"].distribution, table.warnings
    ('fixed', ())
    """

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
        """Give the table as a DataFrame, to check how it was understood.

        Returns
        -------
        DataFrame
            It has a row for each parameter, and the columns `parameter`, `baseline`, `low`, `high`,
            `distribution`, `unit`, `description`, `source` and `group`. A bound that is not given is NaN.

        Examples
        --------
        >>> import uqpipe
        >>> frame = uqpipe.load_ranges({"beta": (0.3, 0.1, 0.5), "gamma": 0.1}).to_frame()
        >>> frame[["parameter", "baseline", "distribution"]].to_numpy().tolist()
        [['beta', 0.3, 'uniform'], ['gamma', 0.1, 'fixed']]
        """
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
