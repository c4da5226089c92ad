"""From a table's cells to parameters with distributions."""

from uqpipe._ranges.editing import fix, match_names, select, spread
from uqpipe._ranges.loading import load_ranges
from uqpipe._ranges.parameter import Parameter
from uqpipe._ranges.ranges import Ranges

__all__ = ["Parameter", "Ranges", "fix", "load_ranges", "match_names", "select", "spread"]
