from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._analysis.methods.local import local_indices
from uqpipe._evaluation.contracts import Batch, Output

pytestmark = pytest.mark.filterwarnings("error")


@dataclass
class Model:
    function: object
    outputs: tuple = (Output("y"),)
    calls: list = field(default_factory=list)

    def __call__(self, inputs, *, precise=False):
        self.calls.append((inputs, precise))
        with np.errstate(all="ignore"):
            values = self.function(**inputs)
        values = values.reshape(len(values), -1)
        return Batch({"y": values}, {"y": dict.fromkeys(np.flatnonzero(np.isnan(values[:, 0])), "it broke")})


def elasticity(function, x=1.0):
    row = local_indices(Model(function), {"x": x}).indices.iloc[0]
    return row["value"], row["note"]


def test_a_reproduction_number_to_ten_digits_in_one_precise_call():
    model = Model(lambda beta, gamma, mu: np.sqrt(beta / (gamma + mu)))
    found = local_indices(model, {"beta": 0.3, "gamma": 0.1, "mu": 4e-5})
    expected = [0.5, -0.05 / 0.10004, -2e-5 / 0.10004]
    np.testing.assert_allclose(found.indices["value"], expected, rtol=0, atol=1e-10)
    assert set(found.indices["note"]) == {""}
    assert found.indices[["time", "low", "high", "p_value"]].isna().all(axis=None)
    assert found.baseline["y"] == pytest.approx([np.sqrt(0.3 / 0.10004)])
    assert [precise for _, precise in model.calls] == [True]


@given(
    power=st.floats(-8, 8), rate=st.floats(-60, 60), x=st.floats(1e-12, 1e12), sign=st.sampled_from([-1, 1])
)
def test_powers_and_exponentials_at_any_scale(power, rate, x, sign):
    def function(x, baseline=sign * x):
        return -((x / baseline) ** power) * np.exp(rate * x / baseline)

    assert elasticity(function, sign * x)[0] == pytest.approx(power + rate, abs=1e-7)


@pytest.mark.parametrize("noise", [1e-10, 1e-9])
def test_a_series_with_solver_noise(noise):
    times, random = np.linspace(0, 40, 200), np.random.default_rng(0)

    def decay(k):
        return np.exp(-k[:, None] * times) * (1 + noise * random.normal(size=(len(k), len(times))))

    found = local_indices(Model(decay, (Output("y", tuple(times)),)), {"k": 0.5}).indices
    np.testing.assert_allclose(found["value"], -0.5 * found["time"], rtol=1e-5, atol=1e-5)


def test_a_noisy_output_is_all_but_never_silently_wrong():
    random = np.random.default_rng(0)
    noise = np.geomspace(1e-8, 1, 12000)

    def noisy(x):
        return x[:, None] ** 2 * (1 + noise * random.normal(size=(len(x), len(noise))))

    found = local_indices(Model(noisy, (Output("y", tuple(noise)),)), {"x": 1.0}).indices
    errors = (found["value"] - 2).abs()
    # The differences of noise can all agree by chance. About six do here, and one is far out.
    assert (errors[found["note"] == ""] > 1e-3).sum() <= 20
    assert (errors > 0.3).sum() <= 8
    assert (found["note"][:1000] == "").mean() > 0.9


@pytest.mark.parametrize("periods", [1, 3, 32, 512, 2048, 8192])
def test_steps_that_span_whole_periods_do_not_hide_a_slope(periods):
    value, note = elasticity(lambda x: 2 + np.sin(2 * np.pi * periods * x))
    assert value == pytest.approx(np.pi * periods, rel=1e-3) or (periods > 500 and note)


@pytest.mark.parametrize("distance", [1e-2, 1e-3])
@pytest.mark.parametrize("beyond", [np.nan, 5.0])
def test_trouble_near_the_baseline_is_stepped_inside(distance, beyond):
    assert elasticity(lambda x: np.where(x > 1 + distance, beyond, x**3)) == (pytest.approx(3, abs=1e-7), "")


def test_a_bend_near_the_baseline_is_not_averaged_over():
    value, _ = elasticity(lambda x: np.minimum(x, 1.0006))
    assert value == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("side", [1, -1])
def test_a_side_that_fails_leaves_the_other(side):
    value, note = elasticity(lambda x: np.where(side * (x - 1) > 0, np.nan, np.exp(2 * x)))
    assert value == pytest.approx(2, abs=1e-7)
    assert note.startswith("one-sided")


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: np.minimum(x, 1), "kink at the baseline: 1 on the side towards 0, 0 on the other"),
        (lambda x: 1 + np.abs(x - 1), "kink"),
        (lambda x: x + (x > 1), "jumps"),
        (lambda x: 1 + np.sqrt(np.abs(x - 1)), "too steep"),
        (lambda x: 1 + np.sqrt(x - 1), "too steep"),
        (lambda x: np.where(x == 1, 1, np.inf), "fails on both sides"),
        (lambda x: np.sqrt(-x), "undefined at the baseline: it broke"),
        (lambda x: x - 1, "the output is 0 at the baseline"),
        (lambda x: np.sin(np.pi * x), "the output is 0 at the baseline"),
        (lambda x: (x + 0.1) + 0.2 - (x + 0.3), "the output is 0 at the baseline"),
    ],
)
def test_undefined_indices_give_their_reason(function, reason):
    value, note = elasticity(function)
    assert np.isnan(value)
    assert reason in note


def test_a_stepped_output_is_flat_with_a_note():
    assert elasticity(lambda x: np.round(100 * x)) == (
        0,
        "the output is flat at the baseline, but changes within 3% of it",
    )


def test_each_kind_of_zero_says_which_it_is_and_costs_no_evaluation():
    reach = frozenset({"zero", "idle", "count"})
    model = Model(lambda zero, far, idle, count: zero + count + 0 * idle, (Output("y", reach=reach),))
    found = local_indices(model, {"zero": 0, "far": 1, "idle": 1, "count": 3}, whole=["count"]).indices
    np.testing.assert_array_equal(found["value"], [0, 0, 0, np.nan])
    assert list(found["note"]) == [
        "trivially 0: its baseline is 0",
        "the parameter cannot affect this output",
        "the output does not change with it",
        "a whole number cannot be nudged",
    ]
    assert list(model.calls[0][0]["count"]) == [3] * 15
