"""The default run of malaria-bednets, beside values that were computed without uqpipe."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import uqpipe
from uqpipe._catalogue import built_in_tables

LEADING = ["mu_m", "eps_max", "tau_h", "beta_hm", "p", "b", "q"]
BASELINE = uqpipe.load_ranges(built_in_tables() / "malaria-bednets.csv").baseline


@pytest.fixture(scope="module")
def result():
    return uqpipe.run("malaria-bednets")


def by_scipy(**changes):
    """Eh + Ih on day 1200, and the new infections until then."""
    v = pd.Series(BASELINE | changes)
    u1, u2, u3 = v.b * v.A1 / (1 + v.A1), v.p * v.A2 / (1 + v.A2), v.q * v.A3 / (1 + v.A3)
    eps = 2 * v.eps_max - (v.eps_max - v.eps_min) * (u1 + u2)
    death, tau = v.mu_m * (2 + u1 + u2), v.tau_h * (1 + u3)
    linear = np.zeros((9, 9))
    losses = np.array([0, v.sigma_h, tau + v.delta_h, v.omega]) + v.mu_h
    np.fill_diagonal(linear, [*-losses, -v.phi - v.mu_m * (1 + u2), -death, -v.sigma_m - death, -death, 0])
    linear[[0, 2, 3, 5, 7], [3, 1, 2, 4, 6]] = v.omega, v.sigma_h, tau, v.phi, v.sigma_m
    births = np.array([v.pi_h, 0, 0, 0, v.pi_max - (v.pi_max - v.pi_min) * u2, 0, 0, 0, 0])
    to_humans, to_mosquitoes, eta = v.beta_hm * eps, v.beta_mh * eps, v.eta

    def rates(t, y):
        h, m = to_humans * y[7] * y[0] / y[:4].sum(), to_mosquitoes * (eta * y[1] + y[2]) * y[5] / y[:4].sum()
        return births + linear @ y + [-h, h, 0, 0, 0, -m, m, 0, h]

    start = [900, 50, 50, 0, 1500, 4000, 500, 500, 0]
    last = solve_ivp(rates, (0, 1200), start, "LSODA", rtol=1e-12, atol=1e-12).y[:, -1]
    return np.array([last[1] + last[2], last[8]])


def test_baselines(result):
    found = result.uncertainty[result.uncertainty["time"].isna()].set_index("output")["baseline"]
    expected = {"R0": 3.764296065, "peak_infected": 556.886088, "peak_day": 91.843}
    expected |= {"final_infected": 57.435242, "cases": 1330.384973}
    assert found.to_dict() == pytest.approx(expected, rel=1e-5)


def test_local_indices_of_r0(result, indices):
    found = indices(result, "elasticity", "R0")["value"]
    expected = {"b": -0.05763666, "p": -0.08738543, "q": -0.02108999, "mu_m": -1.41139502, "omega": 0}
    assert len(found) == 26
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["mu_m", "tau_h", "omega", "q"])
def test_local_indices_of_trajectory_outputs(result, indices, name):
    up, down = (by_scipy(**{name: BASELINE[name] * np.exp(step)}) for step in (1e-3, -1e-3))
    found = [indices(result, "elasticity", output)["value"][name] for output in ("final_infected", "cases")]
    np.testing.assert_allclose(found, np.log(up / down) / 2e-3, atol=1e-5)


def test_samples_from_all_over_the_ranges_agree_with_scipy(result):
    inputs, outputs = result._data.sample("in"), result._data.sample("out")
    expected = [by_scipy(**row) for row in inputs[:25].to_dict("records")]
    np.testing.assert_allclose(outputs[["final_infected", "cases"]][:25], expected, rtol=2e-5, atol=1e-9)


def test_the_distribution_of_r0(result):
    r0 = result.uncertainty.set_index("output").loc["R0"]
    assert [r0["q025"], r0["median"], r0["q975"]] == pytest.approx([0.139, 1.30, 12.1], rel=0.08)
    assert r0["p_above_1"] == pytest.approx(0.590, abs=0.015)
    assert (r0["n"], r0["failed"]) == (16384, 0)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("prcc", [-0.901, 0.841, -0.612, 0.700, -0.411, -0.263, -0.094]),
        ("sobol_first", [0.371, 0.108, 0.053, 0.049, 0.011, 0.004, 0.001]),
        ("sobol_total", [0.632, 0.268, 0.144, 0.133, 0.036, 0.015, 0.002]),
    ],
)
def test_global_indices_of_r0_lie_within_sampling_error(result, indices, method, expected):
    found = indices(result, method, "R0").loc[LEADING]
    # Three standard errors, and the rounding of the printed values.
    allowed = 0.75 * (found["high"] - found["low"]) + 5e-4
    assert (abs(found["value"] - expected) <= allowed).all()
    assert allowed.median() < 0.02


def test_a_parameter_that_cannot_reach_an_output_has_exactly_zero(result, indices):
    found = indices(result, "sobol_total", "cases").loc[["a0", "a1", "a2", "a3"]]
    assert (found["value"] == 0).all()
    assert found["note"].str.contains("cannot").all()


def test_a_series_has_indices_over_time_and_none_at_its_constant_start(result):
    rows = result.indices.query("output == 'infected' and method == 'prcc' and parameter == 'tau_h'")
    assert rows["time"].tolist() == np.linspace(0, 1200, 61).tolist()
    assert np.isnan(rows["value"].iloc[0])
    assert "constant" in rows["note"].iloc[0]
    assert (rows["value"].iloc[1:] < 0).all()


def test_the_default_run_converges_and_names_the_output_that_does_not(result):
    table = result.indices.query("parameter != '(dummy)' and method != 'elasticity'")
    widest = ((table["high"] - table["low"]) / 2).groupby(table["output"]).max()
    assert (widest[["R0", "peak_infected", "cases", "final_infected"]] <= 0.02).all()
    assert not any("R0" in warning for warning in result.warnings)
    (warning,) = (warning for warning in result.warnings if "±" in warning)
    assert "peak_day" in warning and "fall short of ±0.02" in warning
    notes = table.query("output == 'R0' and method == 'sobol_first' and value < 0 < high")["note"]
    assert set(notes) == {"below 0 by sampling error"}
