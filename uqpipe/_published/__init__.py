"""A paper's claims beside what its model gives."""

from uqpipe._published.comparison import compare

__all__ = ["compare"]
