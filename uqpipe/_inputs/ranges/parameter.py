"""One row of a table, understood."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from uqpipe._inputs.ranges.calls import read_call
from uqpipe._inputs.ranges.distributions import Law


@dataclass(frozen=True)
class Parameter:
    """A parameter's baseline and distribution. `low` and `high` are NaN when not given."""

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
