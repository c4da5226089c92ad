"""Columns of a table that number its rows, and are no inputs."""

import re

import numpy as np

from uqpipe._errors import InputError
from uqpipe._tables.data import ROW_NAMES, Data

_OF_RUNS = re.compile(
    r"(?:run|row|sample|sim|simulation|iteration|rep|repeat|replicate|trial)[ _.]?(?:id|no|nr|number|index)?"
    r"|id|unnamed: 0",
    re.I,
)
# Parameters have these names too, such as a population N₀ written as No.
_DOUBTFUL = re.compile(r"[ _.#]?(?:no|nr|number|index)?\.?", re.I)


def is_counter(table: Data, name: str) -> bool:
    """Whether the column has both the name and the values of a counter."""
    if name == ROW_NAMES:
        return True
    if not (_OF_RUNS.fullmatch(name) or _DOUBTFUL.fullmatch(name)) or not table.is_numeric(name):
        return False
    try:
        values = table.numbers(name)
    except InputError:
        return bool(_OF_RUNS.fullmatch(name))
    values = values[np.isfinite(values)]
    if (values % 1).any():
        return False
    if _OF_RUNS.fullmatch(name) or not len(values):
        return True
    # It numbers every row from the start, or it rises with them, though up to half have been dropped.
    is_complete = values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
    return bool(
        is_complete or ((np.diff(values) > 0).all() and 0 <= values[0] <= values[-1] <= 2 * len(values))
    )
