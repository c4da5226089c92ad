"""What a slow function that accepts arrays costs. It runs on a clock of its own, so nothing here waits."""

import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._evaluation import fan_out
from uqpipe._functions import probing

# The seconds for a call, and for each of its rows.
COSTS = {"quick": (1e-5, 0), "slow by the call": (2, 0), "slow by the row": (0, 2)}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the result, with the number of rows in each call as its `calls`."""
    # As a library, the meter is no part of the function's fingerprint.
    meter = ModuleType("meter")
    meter.__version__ = "1"
    monkeypatch.setitem(sys.modules, "meter", meter)
    monkeypatch.chdir(tmp_path)
    for module in (fan_out, probing):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: meter.now))

    def run(formula, cost, samples, **options):
        meter.now, meter.calls, meter.cost = 0.0, [], COSTS[cost]

        def f(a, b):
            meter.calls.append(np.size(a))
            meter.now += meter.cost[0] + meter.cost[1] * np.size(a)
            return formula(a, b)

        ranges = {"a": (0, 1), "b": (0, 1)}
        result = uqpipe.run(f, ranges, methods="prcc", samples=samples, jobs=1, report=False, **options)
        result.calls = meter.calls
        return result

    return run


def smooth(a, b):
    return np.sin(a) + 7 * b**2.3


@pytest.mark.parametrize(
    ("cost", "samples"), [("slow by the call", 64), ("slow by the row", 64), ("slow by the row", 600)]
)
def test_it_is_called_about_once_a_row_and_on_resuming_too(run, cost, samples):
    first = run(smooth, cost, samples, out="out")
    assert samples < sum(first.calls) <= 1.2 * samples
    for path in sorted(Path("out").glob("evaluations/*/*"))[samples // 2 :]:
        path.unlink()
    resumed = run(smooth, cost, samples, out="out")
    assert samples / 2 < sum(resumed.calls) <= samples / 2 + 10 + samples / 6
    pd.testing.assert_frame_equal(resumed.indices, first.indices, check_exact=True)


def test_one_whose_calls_are_slow_and_whose_rows_are_not_gets_many_rows_a_call(run):
    assert len(run(smooth, "slow by the call", 2048).calls) < 2048 / 8


@pytest.mark.parametrize("samples", [64, 600])
def test_no_bit_depends_on_how_slow_it_is(run, samples):
    def last_digit(a, b):
        return smooth(a, b) * (1 + 1e-15 * np.ndim(a))

    quick, *slow = (run(last_digit, cost, samples)._data.sample("out") for cost in COSTS)
    assert all(each.equals(quick) for each in slow)


def aliased(a, b):
    total = b
    total += 5 * (a > 0.99)
    return total - 0.5 * b


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: np.where(abs(a - 0.1) < 0.01, np.mean(b), b),
        lambda a, b: b + ((a > 0.99) + (a > 0.98)),
        aliased,
    ],
    ids=["rows leak", "truth values add as or", "changed in place"],
)
def test_one_that_only_seems_to_work_on_arrays_gives_the_values_of_a_plain_loop(run, formula, cost):
    data = run(formula, cost, 600)._data
    expected = [float(formula(a, b)) for a, b in data.sample("in")[["a", "b"]].to_numpy().tolist()]
    np.testing.assert_array_equal(data.sample("out")["y"], expected)
