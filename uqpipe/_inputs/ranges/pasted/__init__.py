"""A table pasted from a PDF, or aligned with spaces: lines of words, which become rows of cells."""

from uqpipe._inputs.ranges.pasted.tables import headed_paste, headless_paste

__all__ = ["headed_paste", "headless_paste"]
