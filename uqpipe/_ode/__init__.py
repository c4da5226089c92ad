"""Models that are files of equations."""
