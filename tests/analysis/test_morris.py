from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import morris as analyser
from SALib.sample import morris as sampler

from uqpipe._analysis.analysis import analyse
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import Parameter, load_ranges

pytestmark = pytest.mark.filterwarnings("error")
X = Parameter("x", 0.5, 0, 1, "uniform")


def integer(name, high, group=""):
    return Parameter(name, 0, 0, high, "integer", group=group)


def test_results_on_salibs_grid_are_salibs(held, rows, ishigami):
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    x = sampler.sample(problem, 100, seed=0)
    expected = analyser.analyze(problem, x, ishigami(*x.T), num_resamples=1000, seed=0)
    design = make_design("morris", load_ranges(ishigami.ranges).parameters, samples=400, seed=0, edition=1)
    result = analyse({"morris": held(design, ishigami)}, [Output("y")], methods=["morris"], seed=0)
    for key in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(rows(result, f"morris_{key}")["value"], expected[key], atol=1e-9)
    found = rows(result, "morris_mu_star")
    np.testing.assert_allclose(found["high"] - found["value"], expected["mu_star_conf"], rtol=0.3, atol=1e-9)
    assert result.warnings == ()


def test_a_linear_effect_is_slope_times_range_for_integers_too(study, rows):
    parameters = [replace(X, low=1, high=5), integer("flag", 1), integer("n", 6)]
    result = study(lambda x, flag, n: flag + 3 * n - 2 * x, parameters, ["morris"])
    np.testing.assert_allclose(rows(result, "morris_mu")["value"], [-8, 1, 18])
    np.testing.assert_allclose(rows(result, "morris_sigma")["value"], 0, atol=1e-12)


def test_an_unbounded_parameter_moves_in_quantiles_and_reaches_its_tails(study, rows):
    ranges = {"a": "exponential(mean=1)", "b": "normal(mean=0, sd=1)"}
    found = rows(study(lambda a, b: 3 * np.exp(-a) + (b > 2), ranges, ["morris"], samples=4096), "morris_mu")
    assert found.loc["a", "value"] == pytest.approx(-3)
    assert found.loc["b", "low"] > 0


@settings(max_examples=20)
@given(data=st.data(), high=st.integers(1, 12), group=st.sampled_from(["", "g"]), seed=st.integers(0, 99))
def test_no_value_of_an_integer_is_missed(study, rows, data, high, group, seed):
    value = data.draw(st.integers(0, high))
    parameters = [integer("s", high, group), replace(X, name="idle", group=group), X]
    result = study(lambda s, _, x: 50 * (s == value) + x, parameters, ["morris"], samples=512, seed=seed)
    assert rows(result, "morris_mu_star")["value"].idxmax() == (group or "s")


@settings(max_examples=20)
@given(periods=st.integers(1, 400) | st.floats(1, 400), group=st.sampled_from(["", "g"]))
def test_no_period_falls_in_step(study, rows, periods, group):
    parameters = [replace(X, name="start", group=group), replace(X, name="idle", group=group), X]
    result = study(lambda start, _, x: 5 * np.cos(2 * np.pi * periods * start) + x, parameters, ["morris"])
    # Two random phases differ by 5·8/π² on average, over a step of about a half.
    assert 6 < rows(result, "morris_mu_star")["value"][group or "start"] < 20


@pytest.mark.parametrize("period", [2, 3, 4, 6, 12])
def test_no_period_of_an_integer_falls_in_step(study, rows, period):
    result = study(lambda month, x: 5 * (month % period == 0) + x, [integer("month", 11), X], ["morris"])
    assert rows(result, "morris_mu_star")["value"].idxmax() == "month"


@pytest.mark.parametrize("high", [1, 2, 5])
def test_members_of_a_group_do_not_move_in_lockstep(study, rows, high):
    parameters = [integer("a", high, "g"), integer("b", high, "g"), X]
    result = study(lambda a, b, x: 10 * (a == b) + x, parameters, ["morris"])
    assert rows(result, "morris_mu_star")["value"]["g"] > 2


def test_a_group_has_only_a_mean_size(study, rows):
    a, b, c = load_ranges(dict.fromkeys("abc", (0, 1))).parameters
    parameters = [replace(a, group="g"), b, replace(c, group="g")]
    result = study(lambda a, b, c: a + 2 * b, parameters, ["morris"], samples=30000)
    found = rows(result, "morris_mu_star")["value"]
    assert (found["g"], found["b"]) == (pytest.approx(1, abs=0.01), pytest.approx(2))
    for method in ("morris_mu", "morris_sigma"):
        assert list(rows(result, method)["value"].isna()) == [True, False]
        assert "group" in rows(result, method).loc["g", "note"]


def test_a_failure_costs_its_trajectory(study, rows):
    result = study(lambda a, b: np.where(np.arange(len(a)) == 4, np.nan, a - b), 2, ["morris"], samples=60)
    found = rows(result, "morris_mu")
    np.testing.assert_allclose(found["value"], [1, -1])
    assert set(found["note"]) == {"1 of 20 trajectories dropped for failures"}
