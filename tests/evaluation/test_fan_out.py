import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest

from uqpipe import InputError
from uqpipe._evaluation import fan_out
from uqpipe._evaluation.contracts import Batch, Output, Team
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.designs import data_design


class Clocked:
    """y = k·x, at a set cost for each row on a clock of its own."""

    outputs = (Output("y"),)

    def __init__(self, seconds, threaded):
        self.seconds, self.threaded, self.now, self.sizes = seconds, threaded, 0.0, []

    def __call__(self, inputs, *, precise=False):
        self.sizes.append(len(inputs["x"]))
        self.now += self.seconds * len(inputs["x"])
        return Batch({"y": (inputs["k"] * inputs["x"])[:, None]})


def run(model, rows, jobs=1, folder=None, progress=None):
    x = np.arange(rows, dtype=float)
    store = Store(data_design(["x"], x[:, None]), model.outputs, folder)
    fan_out.fill(store, Team((model,), ("y",)), {"k": 3.0}, Workers(jobs), progress)
    np.testing.assert_array_equal(store.read(model.outputs[0], 0, rows)[:, 0], 3 * x)


@pytest.fixture
def clocked(monkeypatch):
    def clocked(seconds, *, threaded):
        model = Clocked(seconds, threaded)
        monkeypatch.setattr(fan_out, "time", SimpleNamespace(perf_counter=lambda: model.now))
        return model

    return clocked


@pytest.mark.parametrize(("seconds", "threaded"), [(0.02, False), (0.02, True), (0.3, True), (60, False)])
def test_a_slow_model_is_saved_every_few_seconds_or_after_every_row(clocked, tmp_path, seconds, threaded):
    model, saved_at = clocked(seconds, threaded=threaded), [0.0]

    def progress(stage, done, total):
        assert sum(int(path.name[13:25]) - int(path.name[:12]) for path in tmp_path.iterdir()) == done
        saved_at.append(model.now)

    run(model, 150, folder=tmp_path, progress=progress)
    assert saved_at[-1] == pytest.approx(150 * seconds)
    assert np.diff(saved_at).max() <= max(3, seconds)


def test_a_fast_model_gets_few_and_large_chunks(clocked):
    model = clocked(5e-6, threaded=True)
    run(model, 100_000)
    assert len(model.sizes) <= 4


@pytest.mark.parametrize("rows", [1, 2, 17, 5000])
@pytest.mark.parametrize("jobs", [1, 3])
def test_every_row_is_evaluated_once(rows, jobs):
    model = Clocked(0, threaded=True)
    run(model, rows, jobs)
    assert sum(model.sizes) == rows


@pytest.mark.parametrize("jobs", [0, -2, 1.5, "2"])
def test_a_bad_count_of_jobs_is_refused(jobs):
    with pytest.raises(InputError, match="Give a whole number"):
        Workers(jobs)


@pytest.mark.parametrize("address", ["", "node1", "8786", "node1:0", "node1:99999", "a b:1", 8786])
def test_what_is_no_address_is_refused_before_any_connection(address):
    with pytest.raises(InputError, match="Give its host and port"):
        Workers(scheduler=address)


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\.\[cluster\]"):
        Workers(scheduler="tcp://127.0.0.1:8786")
