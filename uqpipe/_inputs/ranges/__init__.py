"""From a table's cells to parameters with distributions."""

from uqpipe._inputs.ranges.editing import fix, match_names, select, spread
from uqpipe._inputs.ranges.loading import Needs, load_ranges, read_ranges, read_saved_ranges
from uqpipe._inputs.ranges.parameter import Parameter, Ranges

__all__ = [
    "Needs",
    "Parameter",
    "Ranges",
    "fix",
    "load_ranges",
    "match_names",
    "read_ranges",
    "read_saved_ranges",
    "select",
    "spread",
]
