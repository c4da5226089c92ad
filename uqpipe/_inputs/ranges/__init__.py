"""From a table's cells to parameters with distributions."""

from uqpipe._inputs.ranges.loading import Needs, load_ranges, read_ranges, read_saved_ranges
from uqpipe._inputs.ranges.parameter import Parameter, Ranges

__all__ = ["Needs", "Parameter", "Ranges", "load_ranges", "read_ranges", "read_saved_ranges"]
