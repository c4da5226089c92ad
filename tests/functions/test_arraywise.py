import sys

import numpy as np
import pytest

import uqpipe
from uqpipe._functions.model import load_function
from uqpipe._functions.probing import probed

RNG = np.random.default_rng(1)
ROWS = {"a": RNG.uniform(0, 1, 600), "b": RNG.uniform(0, 1, 600)}
ROWS["a"][[17, 333]] = 0
# As many times as the probe has rows.
TIMES = np.linspace(0, 1, 5)


def in_place(a, b):
    a *= 2
    b += a
    return b


def rare_branch_for_all(a, b):
    return 2 * b if np.any(a > 0.95) else b


def raises_rarely(a, b):
    if np.any(a > 0.99):
        raise ValueError("too large")
    return a**1.7 * np.exp(b)


def exits_rarely(a, b):
    if np.any(a * b > 0.9):
        sys.exit("no")
    return a**b


def until_all_converge(a, b):
    x = a + 1
    while np.max(np.abs(x * x - b - 1)) > 1e-3:
        x = (x + (b + 1) / x) / 2
    return x


SOUND = {
    "elementwise": lambda a, b: np.sin(a) + 7 * b**2.3,
    "rows first": lambda a, b: np.exp(-np.multiply.outer(a * b, TIMES)),
    "times first": lambda a, b: [a * np.exp(-b * t) for t in TIMES],
    "with constants": lambda a, b: {"sum": a + b, "one": 1, "t": TIMES},
    "in place": in_place,
    "nan": lambda a, b: {"log": np.log(a - 0.05), "b": b**0.3},
    "masked nan": lambda a, b: np.where(a > 0.9, np.nan, b**0.3),
    "hidden division by zero": lambda a, b: np.minimum(b / a, 5),
    "raises rarely": raises_rarely,
    "exits rarely": exits_rarely,
}
TREACHEROUS = {
    "coinciding shapes": lambda a, b: np.exp(-a * TIMES) * b,
    "sum": lambda a, b: np.sum([a, b]),
    "normalised": lambda a, b: b / np.max(b) + a,
    "running total": lambda a, b: np.cumsum(a) + b,
    "sorted": lambda a, b: np.sort(np.atleast_1d(a + b)),
    "rare branch for all": rare_branch_for_all,
    "until all converge": until_all_converge,
}


def test_rows_that_leak_into_each_other_in_a_narrow_window_are_noticed():
    result = uqpipe.run(
        lambda a, b: np.where(abs(a - 0.1) < 0.01, np.mean(b), b),
        {"a": (0, 1), "b": (0, 1)},
        methods="prcc",
        jobs=1,
    )
    np.testing.assert_array_equal(result._data.sample("out")["y"], result._data.sample("in")["b"])


def plain_loop(function, name):
    """What a user's own loop would give."""
    rows = []
    for a, b in zip(ROWS["a"].tolist(), ROWS["b"].tolist(), strict=True):
        try:
            with np.errstate(all="ignore"):
                result = function(a, b)
            rows.append(np.ravel(result[name] if isinstance(result, dict) else result))
        except (ArithmeticError, ValueError, SystemExit):
            rows.append([np.nan])
    return np.array(rows)


@pytest.mark.parametrize("name", SOUND | TREACHEROUS)
def test_the_values_are_those_of_a_plain_loop_however_the_rows_are_chunked(ready, name):
    function = (SOUND | TREACHEROUS)[name]
    evaluator = ready(function)
    whole = evaluator(ROWS)
    for output, table in whole.values.items():
        np.testing.assert_allclose(table, plain_loop(function, output), rtol=1e-13)
        assert set(whole.reasons.get(output, ())) == set(np.flatnonzero(np.isnan(table).any(axis=1)))
    for size in (5, 77):
        starts = range(0, 600, size)
        chunks = [evaluator({key: x[start : start + size] for key, x in ROWS.items()}) for start in starts]
        for output, table in whole.values.items():
            np.testing.assert_array_equal(np.vstack([chunk.values[output] for chunk in chunks]), table)
            reasons = {
                start + row: reason
                for start, chunk in zip(starts, chunks, strict=True)
                for row, reason in chunk.reasons.get(output, {}).items()
            }
            assert reasons == whole.reasons.get(output, {})


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_function_is_called_on_arrays(ready, name):
    assert ready(SOUND[name]).arraywise


def test_arrays_take_few_calls_and_leave_the_inputs_alone(ready):
    calls = []
    evaluator = ready(lambda a, b: calls.append(1) or in_place(a, b))
    inputs = {name: column.copy() for name, column in ROWS.items()}
    calls.clear()
    evaluator(inputs)
    assert len(calls) < 12
    np.testing.assert_array_equal(inputs["a"], ROWS["a"])


def test_integers_do_not_overflow(ready):
    n = np.arange(1.0, 200)
    values = ready(lambda n: n**12 / 2, whole=["n"])({"n": n}).values["y"]
    np.testing.assert_allclose(values[:, 0], n**12 / 2, rtol=1e-14)


def test_a_probe_of_the_baseline_alone_proves_nothing():
    evaluator = probed(
        load_function(lambda a: a - np.mean(a)).program, "f", {"a": np.array([1.0])}, None, (), True
    )
    assert evaluator.arraywise is None


def test_no_rows_give_empty_tables(ready):
    empty = {"a": np.empty(0), "b": np.empty(0)}
    assert ready(SOUND["rows first"])(empty).values["y"].shape == (0, 5)
