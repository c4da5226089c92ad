from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._evaluation.store import Chunk, Failure, Store, encode
from uqpipe._inputs.designs import data_design

ROWS = 20
X = np.arange(ROWS, dtype=float)
DESIGN = data_design(["x"], X[:, None])
SCALAR, SERIES = OUTPUTS = (Output("y"), Output("path", (0.0, 1.0, 2.0)))
VALUES = {"y": np.where(X == 7, np.nan, X / 3)[:, None], "path": X[:, None] * [1, 2, 3]}


def filled(spans, folder=None):
    store = Store(DESIGN, OUTPUTS, folder)
    for start, stop in spans:
        reasons = {"y": {7 - start: "seven"}} if start <= 7 < stop else {}
        chunk = Chunk.of(
            start, Batch({name: table[start:stop] for name, table in VALUES.items()}, reasons, 1)
        )
        store.add(chunk, encode(chunk, store.inputs(start, stop), OUTPUTS))
    return store


@given(st.sets(st.integers(0, ROWS), min_size=2), st.data())
def test_any_chunks_in_any_order_give_their_rows_and_leave_the_rest_as_gaps(cuts, data):
    edges = sorted(cuts)
    spans = data.draw(st.lists(st.sampled_from(list(pairwise(edges))), unique=True))
    store, have = filled(spans), [row for span in spans for row in range(*span)]
    assert sorted(have + [row for gap in store.gaps() for row in gap]) == list(range(ROWS))
    start, stop = sorted(data.draw(st.tuples(st.integers(0, ROWS), st.integers(0, ROWS))))
    expected = np.where(np.isin(X, have)[:, None], VALUES["path"], np.nan)
    np.testing.assert_array_equal(store.read(SERIES, start, stop), expected[start:stop])


def test_a_folder_gives_back_values_failures_and_retries(tmp_path):
    filled([(12, 20), (0, 5), (5, 12)], tmp_path)
    store = Store(DESIGN, OUTPUTS, tmp_path)
    for output in OUTPUTS:
        np.testing.assert_array_equal(store.read(output, 0, ROWS), VALUES[output.name])
    assert (store.gaps(), store.failures, store.retried) == ([], [Failure(7, "y", "seven")], 3)


def test_a_folder_reads_as_one_table_even_after_the_rows_are_saved_again_in_other_chunks(tmp_path):
    filled([(0, 5), (5, 20)], tmp_path)
    filled([(0, 9), (9, 20)]).copy_to(tmp_path)
    table = pd.read_parquet(tmp_path)
    assert list(table) == ["in.x", "out.y", "out.path.0", "out.path.1", "out.path.2", "why.y", "why.path"]
    np.testing.assert_array_equal(table[["in.x", "out.path.2"]], X[:, None] * [1, 3])
    assert table["why.y"].dropna().to_dict() == {7: "seven"}


@pytest.mark.parametrize("rows", ["000000000005-000000000020", "000000000005-000000000006"])
def test_a_chunk_whose_name_gives_other_rows_than_it_holds_is_damaged(tmp_path, rows):
    filled([(5, 12)], tmp_path)
    (path,) = tmp_path.iterdir()
    path.rename(tmp_path / (rows + path.name[len(rows) :]))
    store = Store(DESIGN, OUTPUTS, tmp_path)
    assert (store.damaged, store.gaps()) == (1, [range(ROWS)])


def test_overlaps_and_half_written_files_go_and_foreign_files_stay(tmp_path):
    filled([(0, 10), (5, 20)], tmp_path)
    (tmp_path / ".0123.uqpipe-partial").write_text("half")
    (tmp_path / "mine.parquet").write_text("mine")
    store = Store(DESIGN, OUTPUTS, tmp_path)
    assert (store.damaged, store.gaps()) == (0, [range(10, 20)])
    assert sorted(path.name[:12] for path in tmp_path.iterdir()) == ["000000000000", "mine.parquet"]
