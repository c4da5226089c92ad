import pytest


@pytest.fixture
def indices():
    """Gives one method's rows for a scalar output, by parameter."""

    def indices(result, method, output):
        table = result.indices
        rows = table[(table["method"] == method) & (table["output"] == output) & table["time"].isna()]
        return rows.set_index("parameter").drop("(dummy)", errors="ignore")

    return indices
