import math

import pytest

from uqpipe._inputs.ranges import Needs, load_ranges, read_ranges
from uqpipe._inputs.ranges.editing import match_names


@pytest.fixture
def load(tmp_path):
    """Loads text as if it had been saved in t.csv."""

    def load(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return load_ranges(tmp_path / "t.csv")

    return load


@pytest.fixture
def read(tmp_path):
    """Reads text, perhaps with --columns or for a model with these names."""

    def read(text, columns=None, names=()):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        ranges = read_ranges(tmp_path / "t.txt", columns, Needs(names, is_open=not names))
        return match_names(ranges, names) if names else ranges

    return read


@pytest.fixture
def meant():
    """By name, a fixed value, or the baseline, low and high, and then any distribution but uniform."""

    def row(p):
        numbers = tuple(float(f"{x:.10g}") for x in (p.baseline, p.low, p.high) if not math.isnan(x))
        return numbers[0] if p.fixed else numbers + (p.distribution,) * (p.distribution != "uniform")

    return lambda ranges: {p.name: row(p) for p in ranges.parameters}
