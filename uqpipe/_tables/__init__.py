"""From a file to cells, and from a cell to numbers. Nothing here knows of distributions."""
