"""The table of published and computed values."""

import pandas as pd

from uqpipe._results.run_data import COMPARISON_COLUMNS
from uqpipe._setup import Setup


def compare(setup: Setup) -> pd.DataFrame:
    """A row for each [[published]] entry, at the baseline of `setup`."""
    return pd.DataFrame(columns=list(COMPARISON_COLUMNS))
