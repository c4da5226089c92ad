import math
import re
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

from uqpipe._errors import InputError

X = {"x": np.array([0.5, 2.0, 0.25])}


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: math.sqrt(x * x), {"y": (None, [0.5])}),
        (lambda x: x > 0.3, {"y": (None, [1])}),
        (lambda x: np.array([x]), {"y": (None, [0.5])}),
        (lambda x: complex(x), {"y": (None, [0.5])}),
        (lambda x: [x, 2 * x], {"y": ((0, 1), [0.5, 1])}),
        (lambda x: np.array([[x], [1]]), {"y": ((0, 1), [0.5, 1])}),
        (lambda x: pd.Series([x, 1], index=[7, 14.5]), {"y": ((7, 14.5), [0.5, 1])}),
        (lambda x: pd.Series({"a": x, "b": 1}), {"a": (None, [0.5]), "b": (None, [1])}),
        (lambda x: pd.DataFrame({"I": [x, 1]}, index=[2, 4]), {"I": ((2, 4), [0.5, 1])}),
        (lambda x: namedtuple("Pair", "a b")(x, [1, x]), {"a": (None, [0.5]), "b": ((0, 1), [1, 0.5])}),
    ],
)
def test_the_outputs_are_learned_from_what_is_returned(ready, function, expected):
    evaluator = ready(function)
    values = evaluator(X).values
    assert {o.name: (o.times, values[o.name][0].tolist()) for o in evaluator.outputs} == expected
    assert not evaluator.warnings


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero \(test_rowwise.py, line \d+\)"),
        (lambda: sys.exit(4), r"sys.exit\(4\) was called"),
        (lambda: math.nan, "y is NaN"),
        (lambda: -math.inf, "y is infinite"),
        (lambda: np.ma.masked, "y is NaN"),
        (lambda: [1, 2], "y has 2 values, not 1"),
        (lambda: None, "y is None, not a real number"),
        (lambda: "1.5", "y is '1.5', not a real number"),
        (lambda: 1j, "y is 1j, not a real number"),
        (lambda: 10**400, "not a real number"),
        (lambda: {"z": 1}, "y is missing"),
    ],
)
def test_a_bad_evaluation_fails_alone(ready, bad, reason):
    batch = ready(lambda x: bad() if x > 1 else x)(X)
    np.testing.assert_array_equal(batch.values["y"][:, 0], [0.5, np.nan, 0.25])
    assert list(batch.reasons["y"]) == [1]
    assert re.search(reason, batch.reasons["y"][1])


def test_a_nan_spares_other_outputs_and_times(ready):
    batch = ready(lambda x: {"a": x, "b": [x, math.inf if x > 1 else x]})(X)
    np.testing.assert_array_equal(batch.values["b"][1], [2, np.nan])
    assert (batch.values["a"][1, 0], batch.reasons) == (2, {"b": {1: "b is infinite"}})


def test_a_series_at_other_times_fails(ready):
    batch = ready(lambda x: pd.Series([x, x], index=[0, 5 if x > 1 else 4]))(X)
    assert batch.reasons == {"y": {1: "y has other times than in the first evaluations"}}


def test_the_outputs_are_learned_though_the_baseline_fails(ready):
    evaluator = ready(lambda x: math.nan if x > 0.55 else {"a": [x, x, x]})
    assert [(output.name, output.points) for output in evaluator.outputs] == [("a", 3)]


def test_ctrl_c_is_not_a_failed_evaluation(ready):
    def f(x):
        if x > 1:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        ready(f)(X)


def test_a_function_may_fill_the_same_array_each_time(ready):
    buffer = np.zeros(2)

    def f(x):
        buffer[:] = x
        return buffer

    evaluator = ready(f)
    assert (evaluator(X).values["y"][:, 0].tolist(), evaluator.warnings) == ([0.5, 2, 0.25], ())


def test_whole_parameters_are_ints_and_are_never_rounded(ready):
    batch = ready(lambda n: sum(range(n)), whole=["n"])({"n": np.array([4, 4.001])})
    assert (batch.values["y"][0, 0], batch.reasons) == (6, {"y": {1: "n must be a whole number"}})


def test_outputs_can_be_chosen_and_what_is_no_number_is_left_out(ready):
    def f(x):
        return {"peak": x, "size": 2 * x, "status": "ok"}

    assert [output.name for output in ready(f, outputs=["size"]).outputs] == ["size"]
    assert "status is 'ok', not a real number" in ready(f).warnings[0]
    with pytest.raises(InputError, match=r'no output "peek".*Did you mean "peak"'):
        ready(f, outputs=["peek"])
    with pytest.raises(InputError, match="status is 'ok'"):
        ready(f, outputs=["peak", "status"])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x["beta"], "failed at the baseline .* TypeError"),
        (lambda x: None, "the result is None"),
        (lambda x: {}, "empty dict"),
        (lambda x: np.ones((3, 4)), r"shape \(3, 4\)"),
        (lambda x: np.ones(int(1000 * x)), "other times in each call"),
        (lambda x: np.ones(20_000), "the limit is 10,001"),
        (lambda x: pd.Series([x, x], index=[3, 1]), "does not increase"),
        (lambda: 1, "no parameters"),
    ],
)
def test_a_function_that_gives_nothing_usable_is_refused(ready, function, message):
    with pytest.raises(InputError, match=message):
        ready(function)


@pytest.mark.parametrize(
    "function", [lambda x: (x, 2 * x), lambda x: (x, x, 1), lambda x: {"both": (x, 2 * x), "one": x}]
)
def test_a_tuple_is_a_series_with_a_warning_that_shows_the_dict(ready, function):
    evaluator = ready(function)
    (warning,) = evaluator.warnings
    assert "a tuple" in warning
    assert 'return {"cases": cases, "prevalence": prevalence}' in warning
    assert evaluator.outputs[0].times[:2] == (0, 1)


@pytest.mark.parametrize(
    ("function", "outputs"),
    [(lambda x: (x, [x, x]), None), (lambda x: ([0, 1], [x, x]), None), (lambda x: (x, x), ["cases"])],
)
def test_a_tuple_that_cannot_be_read_is_refused_with_the_dict(ready, function, outputs):
    with pytest.raises(InputError, match=r'return \{"cases": cases'):
        ready(function, outputs=outputs)


def test_a_random_function_gets_a_warning_and_a_seeded_one_does_not(ready):
    rng = np.random.default_rng(0)
    evaluator = ready(lambda x: {"mean": x, "noisy": x + rng.normal()})
    assert "different values of noisy for the same inputs" in evaluator.warnings[0]
    assert not ready(lambda x: x + np.random.default_rng(1).normal()).warnings
