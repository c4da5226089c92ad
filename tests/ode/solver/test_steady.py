import numpy as np
import pytest

import uqpipe

SIR = {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"}


def test_an_endemic_or_disease_free_state_is_reached(ode):
    model = ode(SIR, {"S": 0.99, "I": 0.01}, {"s": "steady(S)", "i": "steady(I)"}, end=365)
    beta, mu = np.linspace(0.02, 1.5, 50), 1 / (65 * 365)
    found = model.evaluate({"beta": beta, "gamma": 0.1, "mu": mu})
    r0 = np.maximum(beta / (0.1 + mu), 1)
    np.testing.assert_allclose(found, np.column_stack([1 / r0, mu * (r0 - 1) / beta]), rtol=1e-7)


def test_the_initial_state_decides_between_equilibria(ode):
    model = ode({"x": "x*(1 - x)*(x - 0.3)"}, {"x": "x0"}, {"rest": "steady(x)"})
    np.testing.assert_allclose(model.evaluate({"x0": [0.29, 0.31, 5]})["rest"], [0, 1, 1], atol=1e-9)


def test_the_final_size_of_a_closed_epidemic(ode):
    found = ode(SIR, {"S": 0.99, "I": 0.01}, {"s": "steady(S)"}).evaluate(
        {"beta": 0.3, "gamma": 0.1, "mu": 0}
    )
    assert found["s"][0] == pytest.approx(0.99 * np.exp(-3 * (1 - found["s"][0])), rel=1e-5)


def test_a_late_switch_is_waited_for(ode):
    model = ode({"x": "where(t > start, 5, 1) - x"}, {"x": 1}, {"rest": "steady(x)"})
    assert model.evaluate({"start": 1e5})["rest"][0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ({"x": "y", "y": "k*(1 - x^2)*y - x"}, "oscillating"),
        ({"x": "k*x - 2*x*y", "y": "3*x*y - y"}, "oscillating"),
        ({"x": "y", "y": "-k*x"}, "oscillating"),
        ({"x": "k*sin(t) - x", "y": "0"}, "oscillating"),
        ({"x": "k*x", "y": "0"}, "grows without bound"),
        ({"x": "k", "y": "0"}, "grows without bound"),
        ({"x": "k/(1 + t)", "y": "0"}, "drifting"),
        ({"x": "k*x^2", "y": "0"}, "blows up"),
    ],
)
def test_no_equilibrium_is_undefined_with_the_reason(ode, equations, reason):
    model = ode(equations, {"x": 1, "y": 1}, {"rest": "steady(x)"})
    with pytest.warns(uqpipe.UqpipeWarning, match=f"no steady state: .*{reason}"):
        assert np.isnan(model.evaluate({"k": 1.0})["rest"][0])


def test_a_hopf_bifurcation_is_found_where_it_lies(ode):
    brusselator = {"x": "1 + x^2*y - (b + 1)*x", "y": "b*x - x^2*y"}
    model = ode(brusselator, {"x": 1.1, "y": 2}, {"rest": "steady(y)"})
    np.testing.assert_allclose(
        model.evaluate({"b": [1, 1.9, 2.01, 3]})["rest"], [1, 1.9, np.nan, np.nan], 1e-7
    )


SHARES = {"share": "steady(I/(S + I))", "i": "steady(I)"}
GROWING = {"S": "b*(S + I) - c*S*I/(S + I) - mu*S", "I": "c*S*I/(S + I) - (mu + nu)*I"}


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("b", "mu"), [(0.2, 0.01), (0.2, 0.5)], ids=["growing", "shrinking"])
def test_shares_settle_in_a_population_that_does_not(ode, size, b, mu):
    model, nu = ode(GROWING, {"S": 0.99 * size, "I": 0.01 * size}, SHARES), 0.1
    c = np.array([0.15, 0.299, 0.301, 0.4, 3])
    found = model.evaluate({"b": b, "mu": mu, "nu": nu, "c": c}, ["share"])["share"]
    np.testing.assert_allclose(found, np.maximum(1 - b / (c - nu), 0), rtol=1e-6)


def test_a_count_in_a_growing_population_has_no_steady_value(ode):
    model = ode(GROWING, {"S": 990, "I": 10}, SHARES)
    with pytest.warns(uqpipe.UqpipeWarning, match="i: no steady state: it grows without bound"):
        found = model.evaluate({"b": 0.2, "mu": [0.01, 0.5], "nu": 0.1, "c": 0.5})
    np.testing.assert_allclose(found, [[0.5, np.nan], [0.5, 0]], rtol=1e-6)


def test_a_counter_does_not_hide_what_settles_beside_it(ode):
    outputs = {"x": "steady(x)", "count": "steady(n)", "ratio": "steady(m/n)"}
    model = ode({"x": "k - x", "n": "x", "m": "3"}, {"x": 0, "n": 1, "m": 0}, outputs)
    np.testing.assert_allclose(model.evaluate({"k": 2.0}), [[2, np.nan, 1.5]], rtol=1e-8)


def test_shares_that_cycle_in_a_growing_population_have_no_steady_value(ode):
    equations = {"x": "k*x + y - z", "y": "k*y + z - x", "z": "k*z + x - y"}
    model = ode(equations, {"x": 1, "y": 1.2, "z": 1.1}, {"share": "steady(x/(x + y + z))"})
    with pytest.warns(uqpipe.UqpipeWarning, match="no steady state"):
        assert model.evaluate({"k": [0.5, -0.5]})["share"].isna().all()


def test_growth_in_a_line_is_not_lost_to_rounding(ode):
    model = ode({"x": "k + mu*x - mu*x"}, {"x": 1}, {"rest": "steady(x)"})
    with pytest.warns(uqpipe.UqpipeWarning, match="grows without bound"):
        assert np.isnan(model.evaluate({"k": 50.0, "mu": 0.01})["rest"][0])


@pytest.mark.parametrize("latent", [False, True])
def test_a_policy_can_hold_the_equilibrium_on_its_threshold(ode, latent):
    new = "0.3*where(I > limit*N, 0.2, 1)*(N - I)*I/N"
    equations = {"E": f"{new} - 0.5*E", "I": "0.5*E - 0.1*I"} if latent else {"I": f"{new} - 0.1*I"}
    outputs = {"ill": "steady(I/N)", "new": f"steady({new})/N", "on": "steady(I > limit*N)"}
    model = ode(equations, dict.fromkeys(equations, "0.001*N"), outputs)
    found = model.evaluate({"limit": [0.05, 0.2, 0.9], "N": [1e8, 1, 1]})
    expected = [[x, 0.1 * x, (1 - 1 / (3 - 3 * x)) / 0.8] for x in (0.05, 0.2, 2 / 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    "rate", ["-where(x > 0, k, 0)", "0.5 - where(x > 0, k, 0)", "-k*sqrt(x)", "-k*x^0.7"]
)
def test_a_state_that_runs_out_rests_at_zero(ode, rate):
    assert ode({"x": rate}, {"x": 1e6}, {"rest": "steady(x)"}).evaluate({"k": 2.0})["rest"][0] == 0


def test_a_slow_return_from_a_deep_trough_is_waited_for(ode):
    infection = "beta*(1 - (100 < t < 500))*S*I"
    rates = {"S": f"gamma*I - {infection}", "E": f"{infection} - 2*E", "I": "2*E - gamma*I"}
    model = ode(rates, {"S": 1 - 1e-7, "E": 0, "I": 1e-7}, {"s": "steady(S)"}, end=730)
    beta = np.array([0.1, 0.162, 0.165, 0.17, 0.4])
    found = model.evaluate({"beta": beta, "gamma": 0.16})
    np.testing.assert_allclose(found["s"], np.minimum(0.16 / beta, 1), rtol=1e-6)


def test_epidemics_with_deep_troughs_between_them_settle_without_a_list_of_the_infected(ode):
    rates = {"S": "mu - beta*S*I - mu*S", "E": "beta*S*I - (0.2 + mu)*E", "I": "0.2*E - (0.2 + mu)*I"}
    model = ode(rates, {"S": 0.99, "E": 0, "I": 0.01}, {"s": "steady(S)"}, end=365)
    beta, mu = np.linspace(0.22, 3, 30), 1 / (65 * 365)
    found = model.evaluate({"beta": beta, "mu": mu})
    np.testing.assert_allclose(found["s"], (0.2 + mu) ** 2 / (0.2 * beta), rtol=1e-6)


@pytest.mark.parametrize("size", [1, 1e8])
def test_the_fitter_of_two_strains_wins_although_both_all_but_vanish_on_the_way(ode, size):
    rates = {"S": "mu*N - (b*I + c*J)*S/N - mu*S"}
    for latent, ill, beta in ("EIb", "FJc"):
        rates |= {
            latent: f"{beta}*S*{ill}/N - (0.125 + mu)*{latent}",
            ill: f"0.125*{latent} - (0.2 + mu)*{ill}",
        }
    initial = {"S": size, "E": 0, "I": 1e-5 * size, "F": 0, "J": 1e-5 * size}
    (b, c), mu = np.random.default_rng(0).uniform(0.25, 3, (2, 20)), 1 / (70 * 365)
    found = ode(rates, initial, {"s": "steady(S/N)"}, end=365).evaluate({"b": b, "c": c, "mu": mu, "N": size})
    np.testing.assert_allclose(found["s"], (0.125 + mu) * (0.2 + mu) / (0.125 * np.maximum(b, c)), rtol=1e-6)


def test_a_guard_or_an_idle_threshold_does_not_lose_an_infection_in_a_trough(ode):
    rates = {"S": "mu - new - mu*S", "I": "new - 0.3*I - where(I > 0, 0.2*I, 0) - mu*I"}
    rates = {name: rate.replace("new", "beta*where(I > 0.08, 0, 1)*S*I") for name, rate in rates.items()}
    beta, mu = np.linspace(0.7, 3, 40), 1e-4
    found = ode(rates, {"S": 1, "I": 1e-7}, {"s": "steady(S)"}, end=200).evaluate({"beta": beta, "mu": mu})
    np.testing.assert_allclose(found["s"], (0.5 + mu) / beta, rtol=1e-6)


def test_a_power_law_is_not_taken_to_have_died_out_in_a_full_stop(ode):
    model = ode(
        {"I": "0.2*(1 - (50 < t < 50 + pause))*I^q - 0.4*I"}, {"I": 1e-3}, {"i": "steady(I)"}, end=730
    )
    q = np.array([0.5, 0.7, 0.87, 0.95])
    np.testing.assert_allclose(model.evaluate({"q": q, "pause": 600})["i"], 0.5 ** (1 / (1 - q)), rtol=1e-6)


def test_a_state_that_fades_and_is_then_driven_below_zero_rests_there(ode):
    model = ode({"x": "-x - push*(t > 100)"}, {"x": 1}, {"x_rest": "steady(x)"}, end=10)
    found = model.evaluate({"push": [0.5, 3]})["x_rest"]
    np.testing.assert_allclose(found, [-0.5, -3], rtol=1e-6)


def test_a_share_settles_in_a_population_that_drains_while_doses_keep_the_susceptible_at_zero(ode):
    doses = "where(S > 0, 0.01, 0)"
    rates = {
        "S": f"0.002*V - 0.3*S*I - {doses} - mu*S",
        "I": "0.3*S*I - (0.1 + mu)*I",
        "V": f"{doses} + 0.1*I - (0.002 + mu)*V",
    }
    outputs = {"ill": "steady(I/(S + I + V))", "safe": "steady(V/(S + I + V))"}
    found = ode(rates, {"S": 0.99, "I": 0.01, "V": 0}, outputs, end=200).evaluate({"mu": [1e-4, 1e-3]})
    np.testing.assert_allclose(found, [[0, 1], [0, 1]], atol=1e-12)


def test_an_infection_returns_from_below_the_least_float_in_a_growing_population(ode):
    new, c = "c*(1 - (10 < t < 9000))*S*I/(S + I)", np.array([0.2, 0.3, 0.5, 1])
    rates = {"S": f"0.002*(S + I) + 0.1*I - {new}", "I": f"{new} - 0.1*I"}
    model = ode(rates, {"S": 0.99, "I": 0.01}, {"share": "steady(I/(S + I))"}, end=10_000)
    np.testing.assert_allclose(model.evaluate({"c": c})["share"], 1 - 0.102 / c, rtol=1e-6)
