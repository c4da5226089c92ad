"""A table pasted from a PDF, or aligned with spaces: lines of words, which become rows of cells."""
