"""A row such as 1/γ, which gives a rate by its duration."""

import math
from dataclasses import replace

import numpy as np

from uqpipe._inputs.ranges.parameter import Parameter
from uqpipe._tables.notation import CellError
from uqpipe._tables.units import remarked_unit, time_unit


def inverted(row: Parameter, name: str, place: str) -> Parameter:
    """The parameter `name`, whose reciprocal has the row's distribution."""
    least, greatest = row.support
    if least < 0 or row.baseline <= 0 or (least == 0 and math.isfinite(greatest) and row.low == 0):
        raise CellError(f"can be 0 or less, so {name} has no finite range. Give it a low above 0.")
    low, high = (1 / bound if bound > 0 else math.nan for bound in (row.high, row.low))
    distribution = row.distribution
    if distribution not in ("fixed", "loguniform"):
        distribution = distribution[2:] if distribution.startswith("1/") else f"1/{distribution}"
    warnings = row.warnings
    unit = row.unit or remarked_unit(row.description) or "".join(row.header_units[:1])
    if (time := time_unit(unit)) and time.power < 0:
        warnings += (
            f'{place}: {row.name} has the unit of a rate, "{unit}", but its numbers are read as the '
            f"reciprocal of {name}. Name the row {name} if they are the rate itself.",
        )
    elif unit:
        unit = f"1/{unit.removeprefix('in ')}" if unit.removeprefix("in ").isalpha() else f"1/({unit})"
    rate = replace(
        row,
        name=name,
        baseline=1 / row.baseline,
        low=low,
        high=high,
        distribution=distribution,
        unit=unit,
        description=f"reciprocal of: {row.description}" if row.description else "",
        cell_unit="",
        header_units=(),
        is_inverted=True,
        warnings=warnings,
    )
    with np.errstate(all="ignore"):
        if not np.isfinite(rate.ppf(np.array([0.0, 1.0]))).all():
            raise CellError(f"comes too close to 0 for {name} to be finite. Give it a low above 0.")
    return rate
