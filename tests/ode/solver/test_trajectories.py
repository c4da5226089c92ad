"""Hard problems, beside SciPy's solvers and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import uqpipe
from uqpipe._ode.solver import trajectories

pytestmark = pytest.mark.usefixtures("method")

SIR = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}


def scipy_solution(rates, initial, times, method="LSODA", **options):
    span = (0, times[-1])
    return solve_ivp(rates, span, initial, method, times, rtol=1e-11, **{"atol": 1e-14, **options}).y


def test_robertson(ode):
    model = ode(
        {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"},
        {"a": 1, "b": 0, "c": 0},
        {f"{x}{k + 1}": f"at({x}, 4e{k})" for x in "abc" for k in range(-1, 6)},
        end=4e5,
    )
    rows = pd.DataFrame({"k1": [0.04, 0.1], "k2": [3e7, 1e7], "k3": [1e4, 3e4]})
    for (k1, k2, k3), found in zip(rows.to_numpy(), model.evaluate(rows).to_numpy(), strict=True):

        def rates(t, y, k1=k1, k2=k2, k3=k3):
            return [
                -k1 * y[0] + k3 * y[1] * y[2],
                k1 * y[0] - k3 * y[1] * y[2] - k2 * y[1] ** 2,
                k2 * y[1] ** 2,
            ]

        expected = scipy_solution(rates, [1, 0, 0], 4 * 10.0 ** np.arange(-1, 6), atol=1e-18)
        np.testing.assert_allclose(found, expected.ravel(), rtol=2e-5)


def test_seasonal_forcing(ode):
    model = ode(
        {"S": "0.002*(1 - S) - b*S*I", "I": "b*S*I - 0.102*I"},
        {"S": 0.4, "I": 0.01},
        {"infected": "series(I)"},
        end=1825,
        more='[define]\nb = "0.3*(1 + a*cos(2*pi*t/365))"',
    )
    for a in (0.05, 0.3):

        def rates(t, y, a=a):
            new = 0.3 * (1 + a * np.cos(2 * np.pi * t / 365)) * y[0] * y[1]
            return [0.002 * (1 - y[0]) - new, new - 0.102 * y[1]]

        expected = scipy_solution(rates, [0.4, 0.01], np.linspace(0, 1825, 101))[1]
        np.testing.assert_allclose(model.evaluate({"a": a}).iloc[0], expected, rtol=1e-5)


PULSES = [
    "where(t > start, where(t < start + 1, 1, 0), 0)",
    "(t >= start)*(t <= start + 1)",
    "start < t < start + 1",
    "abs(t - start - 0.5) < 0.5",
    "min(t - start, start + 1 - t) > 0",
]


@pytest.mark.parametrize("pulse", PULSES)
def test_a_one_day_pulse_is_not_stepped_over(ode, pulse):
    model = ode({"x": f"5*({pulse}) - 0.001*x"}, {"x": 0}, {"last": "final(x)", "top": "peak(x)"}, end=3650)
    starts = np.array([0, 17.3, 1000, 3648.5])
    found = model.evaluate({"start": starts})
    top = 5000 * (1 - np.exp(-0.001))
    np.testing.assert_allclose(found["top"], top, rtol=1e-6)
    np.testing.assert_allclose(found["last"], top * np.exp(-0.001 * (3649 - starts)), rtol=1e-5)


def test_a_pulse_of_vaccination_agrees_with_scipy(ode):
    equations = {**SIR, "S": "-beta*S*I - 0.5*S*(t > 30)*(t < 31)"}
    model = ode(equations, {"S": 0.999, "I": 0.001}, {"left": "series(S)"}, end=300)

    def rates(t, y):
        return [-0.25 * y[0] * y[1] - 0.5 * y[0] * (30 < t < 31), 0.25 * y[0] * y[1] - 0.1 * y[1]]

    expected = scipy_solution(rates, [0.999, 0.001], np.linspace(0, 300, 101), max_step=0.25)[0]
    np.testing.assert_allclose(model.evaluate({"beta": 0.25, "gamma": 0.1}).iloc[0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-(t - 700)^2)", np.sqrt(np.pi)),
        ("exp(-((t - 700)/0.3)^2)", 0.3 * np.sqrt(np.pi)),
        ("cos(2*pi*(t - 100)/365) > cos(pi/365)", 10),
        ("(t - 700)^2 < 0.25", 1),
        ("exp(-((t - 703)/0.01)^2)", 0.01 * np.sqrt(np.pi)),
        ("tanh((t - 702)/0.01) - tanh((t - 702.5)/0.01)", 1),
        ("cos(2*pi*(t - 30)/73) > cos(0.1*pi/73)", 5),
    ],
)
@pytest.mark.parametrize("by_scipy", [False, True])
def test_a_short_pulse_whose_edges_cannot_be_located_is_still_found(ode, monkeypatch, rate, area, by_scipy):
    if by_scipy:
        monkeypatch.setattr(trajectories, "_STEP_LIMIT", 3)
    model = ode({"x": f"k*({rate})"}, {"x": 0}, {"last": "final(x)"}, end=3650, unit="days")
    assert model.evaluate({"k": 1.0})["last"][0] == pytest.approx(area, rel=1e-4)


def test_a_short_spell_above_a_threshold_is_counted(ode):
    model = ode({"x": "v", "v": "-2"}, {"x": 0, "v": 10}, {"spell": "integral(x > 25 - (width/2)^2)"})
    widths = np.geomspace(0.01, 5, 30)
    np.testing.assert_allclose(model.evaluate({"width": widths})["spell"], widths, rtol=1e-4)


def test_a_blow_up_fails_alone(ode):
    model = ode({"x": "k*x^2"}, {"x": 1}, {"last": "final(x)", "early": "at(x, 1)", "top": "peak(x)"})
    k = np.linspace(-0.5, 0.09, 40)
    sound = model.evaluate({"k": k})
    with pytest.warns(uqpipe.UqpipeWarning, match=r"1 of 41 rows .* row 7, .* blows up near t = 2\b"):
        mixed = model.evaluate({"k": np.insert(k, 7, 0.5)})
    assert mixed.loc[7, ["last", "top"]].isna().all()
    assert mixed.loc[7, "early"] == pytest.approx(2, rel=1e-6)
    np.testing.assert_array_equal(mixed.drop(7), sound)
    np.testing.assert_allclose(sound["last"], 1 / (1 - 10 * k), rtol=2e-5)


@pytest.mark.parametrize(
    ("rate", "initial", "reason"),
    [("sqrt(k - t)", 1, "a rate is not a finite number"), ("-x", "log(k - 6)", "an initial value is not")],
)
def test_an_undefined_model_says_why(ode, rate, initial, reason):
    with pytest.warns(uqpipe.UqpipeWarning, match=reason):
        found = ode({"x": rate}, {"x": initial}, {"last": "final(x)"}).evaluate({"k": [5, 20]})
    assert found["last"].isna().tolist() == [True, False]


def test_an_undefined_integrand_spoils_only_its_own_integral(ode):
    outputs = {"bad": "integral(log(x - k))", "good": "integral(x)"}
    found = ode({"x": "-x"}, {"x": 1}, outputs).evaluate({"k": 0.5})
    assert np.isnan(found["bad"][0])
    assert found["good"][0] == pytest.approx(1 - np.exp(-10), rel=1e-6)


@pytest.mark.parametrize("by_scipy", [False, True])
def test_measures_do_not_depend_on_the_grid(ode, monkeypatch, by_scipy):
    if by_scipy:
        monkeypatch.setattr(trajectories, "_STEP_LIMIT", 3)
    outputs = {"top": "peak(y)", "when": "peak_time(y)", "area": "integral(y)", "at3": "at(y, 3*k)"}
    model = ode({"x": "-k*x", "y": "x - k*y"}, {"x": 1, "y": 0}, outputs | {"all": "series(y)"}, points=2)
    k = np.array([0.3, 1, 1.7])
    expected = [1 / (k * np.e), 1 / k, (1 - (1 + 10 * k) * np.exp(-10 * k)) / k**2, 3 * k * np.exp(-3 * k**2)]
    found = model.evaluate({"k": k})
    np.testing.assert_allclose(found[list(outputs)].T, expected, rtol=1e-5)
    np.testing.assert_allclose(found["all[10]"], 10 * np.exp(-10 * k), rtol=1e-5, atol=1e-11)


def test_the_highest_of_many_peaks_is_found(ode):
    outputs = {"top": "peak(x*(1 - (t/10 - c)^2))", "when": "peak_time(x*(1 - (t/10 - c)^2))"}
    model = ode({"x": "v", "v": "-100*x"}, {"x": 0, "v": 10}, outputs)
    times = np.linspace(0, 10, 2_000_001)
    for c in (0.0, 0.37, 1.0):
        heights = np.sin(10 * times) * (1 - (times / 10 - c) ** 2)
        found = model.evaluate({"c": c}).iloc[0]
        np.testing.assert_allclose(found, [heights.max(), times[heights.argmax()]], atol=3e-5)


@pytest.mark.parametrize("by_scipy", [False, True])
@pytest.mark.parametrize("end", [60, 7.6])
def test_of_equal_peaks_the_first_counts(ode, monkeypatch, by_scipy, end):
    if by_scipy:
        monkeypatch.setattr(trajectories, "_STEP_LIMIT", 3)
    model = ode({"x": "a*x - x*y", "y": "x*y - y"}, {"x": 2, "y": 1}, {"when": "peak_time(y)"}, end=end)
    for a in (0.9, 1.0):

        def rates(t, y, a=a):
            return [a * y[0] - y[0] * y[1], y[0] * y[1] - y[1]]

        turn = solve_ivp(rates, (0, 3), [2, 1], events=lambda t, y: y[0] - 1, rtol=1e-10, atol=1e-12)
        assert model.evaluate({"a": a})["when"][0] == pytest.approx(turn.t_events[0][0], rel=1e-4)


def test_a_plateau_peaks_at_the_end_whatever_the_noise_on_it(ode):
    model = ode({"x": "k*(1 - x)"}, {"x": 0}, {"when": "peak_time(x)"})
    assert (model.evaluate({"k": np.geomspace(1, 1e4, 60)})["when"] == 10).all()


def test_stiff_and_mild_samples_share_a_batch(ode):
    model = ode({"x": "k*(cos(t) - x)"}, {"x": 0}, {"all": "series(x)", "area": "integral(x)"}, points=11)
    k, t = np.array([[1], [1e7], [3], [1e5]]), np.arange(11)
    expected = k * (k * np.cos(t) + np.sin(t) - k * np.exp(-k * t)) / (1 + k**2)
    found = model.evaluate({"k": k.ravel()})
    np.testing.assert_allclose(found.iloc[:, :11], expected, atol=1e-5)
    np.testing.assert_allclose(found["area"], np.sin(10) - expected[:, -1] / k.ravel(), atol=1e-5)


def test_a_peak_at_either_end(ode):
    model = ode({"x": "k*x"}, {"x": 1}, {"top": "peak(x)", "when": "peak_time(x)"})
    np.testing.assert_allclose(model.evaluate({"k": [-1, 0, 0.1]}), [[1, 0], [1, 0], [np.e, 10]], rtol=1e-6)


def test_an_infection_that_nearly_dies_out_comes_back_at_the_right_time(ode):
    # It falls to exp(-60), far below any usual absolute tolerance.
    model = ode({"I": "k*(t - 60)*I/30"}, {"I": 1}, {"last": "final(I)"}, end=120)
    assert model.evaluate({"k": 1.0})["last"][0] == pytest.approx(1, rel=1e-3)


def test_a_switch_on_a_state(ode):
    model = ode({"x": "where(x < 2, k, 3*k)"}, {"x": 0}, {"last": "final(x)"})
    assert model.evaluate({"k": 0.7})["last"][0] == pytest.approx(2 + 2.1 * (10 - 2 / 0.7), rel=1e-5)


@pytest.mark.parametrize("size", [3, 25])
def test_a_dense_linear_system_against_the_matrix_exponential(ode, size):
    matrix = np.random.default_rng(size).normal(size=(size, size)).round(3) - 3 * np.eye(size)
    equations = {
        f"x{i}": " + ".join(f"k*{a}*x{j}" for j, a in enumerate(row)) for i, row in enumerate(matrix)
    }
    model = ode(equations, dict.fromkeys(equations, 1), {f"end_{x}": f"final({x})" for x in equations}, end=1)
    expected = expm(matrix).sum(axis=1)
    np.testing.assert_allclose(model.evaluate({"k": 1.0}).iloc[0], expected, atol=1e-5 * abs(expected).max())


def test_three_hundred_states(ode):
    chain = {f"x{i}": f"k*({f'x{i - 1}' if i else 0} - x{i})" for i in range(300)}
    model = ode(chain, {x: int(x == "x0") for x in chain}, {"when": "peak_time(x299)"}, end=400)
    np.testing.assert_allclose(model.evaluate({"k": [1, 2]})["when"], [299, 149.5], rtol=1e-5)
