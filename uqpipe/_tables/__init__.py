"""From a file to cells, and from a cell to numbers. Nothing here knows of distributions."""

from uqpipe._tables.grid import guard_text, unguard_text
from uqpipe._tables.numbers import parse_number

__all__ = ["guard_text", "parse_number", "unguard_text"]
