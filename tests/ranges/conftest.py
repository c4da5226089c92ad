import pytest

from uqpipe._ranges import load_ranges


@pytest.fixture
def load(tmp_path):
    """Loads text as if it had been saved in t.csv."""

    def load(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return load_ranges(tmp_path / "t.csv")

    return load
