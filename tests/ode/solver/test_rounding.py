"""States near zero, and exponentials near overflow, beside closed forms and quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import uqpipe

pytestmark = pytest.mark.usefixtures("method")


@pytest.mark.parametrize(
    "infection", ["k*V", "1e30*(1 - exp(-k*V/1e30))", "1e30*log(1 + k*V/1e30)", "k*V + imported"]
)
def test_states_that_vanish_together_come_back(ode, kernel_only, infection):
    equations = {"I": f"where(t < 100, 0, {infection}) - I", "V": "100*I - 5*V"}
    model = ode(equations, {"I": 1e3, "V": 1e5}, {"load": "final(V)"}, end=200)
    off, on = (expm(100 * np.array([[-1, k], [100, -5]])) for k in (0, 0.12))
    load = (on @ off @ [1e3, 1e5])[1]
    assert load == pytest.approx(18750)
    rows = {"k": 0.12} | ({"imported": 0} if "imported" in infection else {})
    assert model.evaluate(rows)["load"][0] == pytest.approx(load, rel=1e-4)


def test_an_inflow_that_cancels_to_rounding_does_not_stall_the_steps(ode, kernel_only):
    equations = {"W": "-0.1*W", "E": "(1 - 1/(1 + exp(-k*t)))*W - 2*E"}
    found = ode(equations, {"W": 1, "E": 0}, {"area": "integral(E)"}, end=700).evaluate({"k": 0.1})
    assert found["area"][0] == pytest.approx(5 * (1 - np.log(2)), rel=1e-5)


def test_a_hill_effect_of_a_dose_that_is_cleared(ode, kernel_only):
    equations = {"G": "-2*G", "C": "2*G - 0.5*C", "E": "C^n/(1 + C^n)"}
    model = ode(equations, {"G": 10, "C": 0, "E": 0}, {"effect": "final(E)"}, end=400)

    def effect(t, n):
        return 1 - 1 / (1 + (40 / 3 * (np.exp(-0.5 * t) - np.exp(-2 * t))) ** n)

    expected = [quad(effect, 0, 400, (n,), points=[1, 10, 100], limit=200)[0] for n in (0.7, 0.2, 2.5)]
    assert expected[0] == pytest.approx(5.477151)
    np.testing.assert_allclose(model.evaluate({"n": [0.7, 0.2, 2.5]})["effect"], expected, rtol=1e-5)


@pytest.mark.parametrize("root", ["sqrt(h/N)", "(h/N)^0.5", "(h/N)^p"])
def test_a_tank_runs_dry_and_stays_so(ode, kernel_only, root):
    model = ode({"h": f"-N*{root}"}, {"h": "N"}, {"area": "integral(h)/N", "left": "final(h)"})
    found = model.evaluate({"N": [1e-6, 1, 1e9]} | ({"p": 0.5} if "p" in root else {}))
    np.testing.assert_allclose(found, [[2 / 3, 0]] * 3, rtol=1e-5)


def test_power_law_incidence(ode, kernel_only):
    new = "0.002*S^p*I^0.7"
    model = ode({"S": f"-{new}", "I": f"{new} - 0.002*I"}, {"S": 99, "I": 1}, {"top": "peak(I)"}, end=1000)

    def rates(t, y):
        flow = 0.002 * y[0] ** 0.9 * y[1] ** 0.7
        return [-flow, flow - 0.002 * y[1]]

    def turn(t, y):
        return rates(t, y)[1]

    turn.terminal = True
    top = solve_ivp(rates, (0, 1000), [99, 1], events=turn, rtol=1e-10, atol=1e-12).y[1, -1]
    assert top == pytest.approx(81.4138, rel=1e-6)
    assert model.evaluate({"p": 0.9})["top"][0] == pytest.approx(top, rel=1e-5)


def test_a_base_that_is_really_negative_still_fails(ode):
    model = ode({"x": "-1", "y": "x^p"}, {"x": 1, "y": 0}, {"last": "final(y)"}, end=2)
    with pytest.warns(uqpipe.UqpipeWarning, match="not a finite number"):
        found = model.evaluate({"p": [0.5, 2]})["last"]
    np.testing.assert_allclose(found, [np.nan, 2 / 3], rtol=1e-6)


@pytest.mark.parametrize(
    "ramp",
    [
        "1/(1 + exp(-k*(z - 100)))",
        "1 - 1/(1 + exp(k*(z - 100)))",
        "exp(k*(z - 100))/(1 + exp(k*(z - 100)))",
        "exp(k*z)/(exp(100*k) + exp(k*z))",
        "(1 + 10^(k*(100 - z)))^-1",
        "0.5 + 0.5*(exp(k*(z - 100)) - exp(k*(100 - z)))/(exp(k*(z - 100)) + exp(k*(100 - z)))",
        "log(1 + exp(k*(z - 100)))/(5*k) - pi^2/(3300*k^2)",
    ],
)
@pytest.mark.parametrize("variable", ["t", "clock"])
def test_an_exponential_may_overflow_in_a_logistic(ode, kernel_only, ramp, variable):
    equations = {"x": f"-0.2*x*({ramp.replace('z', variable)})", "clock": "1"}
    model = ode(equations, {"x": 1, "clock": 0}, {"last": "final(x)"}, end=110)
    np.testing.assert_allclose(model.evaluate({"k": [10, 1000]})["last"], np.exp(-2), rtol=2e-5)


def test_a_power_law_comes_back_after_a_full_stop_faster_than_the_clock_can_tell(ode, kernel_only):
    rates = {"I": "0.2*(1 - (50 < t < 50 + pause))*I^q - 0.4*I"}
    q, pause = (each.ravel() for each in np.meshgrid([0.5, 0.7, 0.87, 0.95], [20, 100, 350, 600]))
    found = ode(rates, {"I": 1e-3}, {"i": "at(I, 80 + pause)"}, end=730).evaluate({"q": q, "pause": pause})
    u = 1e-3 ** (1 - q)  # Bernoulli's substitution makes the equation linear
    for level, days in ((0.5, 50), (0, pause), (0.5, 30)):
        u = level + (u - level) * np.exp(-0.4 * (1 - q) * days)
    np.testing.assert_allclose(found["i"], u ** (1 / (1 - q)), rtol=1e-4)
