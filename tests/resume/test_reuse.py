"""Which stored evaluations a run may take up, and which it may not."""

import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from uqpipe._evaluation.store import Store


@pytest.fixture
def broken(bench, monkeypatch):
    """The bench, after a run that a full disk stopped in its Sobol design."""

    def add(store, chunk, content, real=Store.add):
        if store.design.kind == "sobol" and chunk.start > 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(store, chunk, content)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", add)
        assert bench.run().status == 1
    return bench


def test_damaged_chunks_are_noticed_and_computed_again(bench):
    unbroken = bench.run(out="unbroken")
    bench.run()
    chunks = bench.chunks()
    flipped, cut, emptied, deleted = chunks[0], chunks[1], chunks[-1], chunks[-2]
    lost = sum(len(pd.read_parquet(path)) for path in (flipped, cut, emptied, deleted))
    stored = len(bench.stored())
    content, value = bytearray(flipped.read_bytes()), pd.read_parquet(flipped)["in.a"].to_numpy()[:1]
    content[content.index(value.tobytes())] ^= 1
    flipped.write_bytes(content)
    assert pd.read_parquet(flipped)["in.a"][0] != value[0]  # Parquet itself sees nothing wrong
    cut.write_bytes(cut.read_bytes()[:-20])
    emptied.write_bytes(b"")
    deleted.unlink()
    again = bench.run()
    assert "3 damaged file(s)" in again.err
    assert len(unbroken.calls) - len(again.calls) == stored - lost - again.repeats
    assert bench.tables() == bench.tables("unbroken")
    assert bench.stored().equals(bench.stored("unbroken"))


@pytest.mark.parametrize(
    ("file", "old", "new"), [("m.py", "7 *", "8 *"), ("m.csv", "c,0,2", "c,0,3")], ids=["function", "table"]
)
def test_an_edit_never_reuses_evaluations(broken, file, old, new):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert broken.run().status == 2
    forced, fresh = broken.run("--force"), broken.run(out="fresh")
    assert forced.calls == fresh.calls
    assert broken.tables() == broken.tables("fresh")
    assert broken.stored().equals(broken.stored("fresh"))


def test_an_edited_module_that_the_function_imports_counts_as_an_edit(bench, write):
    write("m.py", "from rates import K\ndef model(a, b, c):\n    return {'y': K * a + b * c}\n")
    for k in (2, 3):
        write("rates.py", f"K = {k}\n")
        assert bench.run("--force").status == 0
        rows = bench.stored()
        np.testing.assert_allclose(rows["out.y"], k * rows["in.a"] + rows["in.b"] * rows["in.c"])


def test_an_edited_model_file_never_reuses_evaluations(bench, write):
    bench.command[1] = "m.toml"
    for k in (2, 3):
        write("m.toml", f'[outputs]\ny = "{k}*a + b*c"\n')
        assert bench.run("--force").status == 0
        rows = bench.stored()
        np.testing.assert_allclose(rows["out.y"], k * rows["in.a"] + rows["in.b"] * rows["in.c"])


def test_a_run_that_doubles_its_sample_resumes_too(bench):
    doubling = ("--precision", "0.001", "--max-samples", "512")
    bench.run(*doubling)
    assert json.loads(Path("out/run.json").read_text())["counts"]["sobol"]["samples"] == 512
    expected = bench.tables()
    lost = len(pd.read_parquet(bench.chunks()[-1]))
    whole = bench.run(*doubling)
    for path in (Path("out/run.json"), bench.chunks()[-1]):
        path.unlink()
    resumed = bench.run(*doubling)
    assert len(resumed.calls) - resumed.repeats == len(whole.calls) - whole.repeats + lost
    assert bench.tables() == expected


def test_a_shorter_run_leaves_only_its_own_rows_in_the_folder(bench):
    bench.run("--precision", "0.001", "--max-samples", "256")
    bench.run("--force")
    bench.run(out="fresh")
    assert bench.tables() == bench.tables("fresh")
    assert bench.stored().equals(bench.stored("fresh"))
