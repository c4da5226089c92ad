from dataclasses import replace

import numpy as np
import pytest
from SALib.analyze import morris as analyser
from SALib.sample import morris as sampler
from scipy import stats

from uqpipe._ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")


def test_results_are_salibs(study, rows, ishigami):
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    x = sampler.sample(problem, 100, seed=0)
    expected = analyser.analyze(problem, x, ishigami(*x.T), seed=0)
    result = study(ishigami, ishigami.ranges, ["morris"], samples=400)
    for key in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(rows(result, f"morris_{key}")["value"], expected[key], atol=1e-9)
    found = rows(result, "morris_mu_star")
    np.testing.assert_allclose(found["high"] - found["value"], expected["mu_star_conf"], rtol=0.3, atol=1e-9)


def test_a_linear_effect_is_slope_times_range_also_without_bounds(study, rows):
    result = study(lambda a, b: 3 * b - 2 * a, {"a": (1, 5), "b": "normal(mean=0, sd=1)"}, ["morris"])
    step = stats.norm.ppf(0.025 + 0.95 * 2 / 3) - stats.norm.ppf(0.025)
    np.testing.assert_allclose(rows(result, "morris_mu")["value"], [-2 * 4, 3 * step / (2 / 3)])


def test_a_group_has_only_a_mean_size(study, rows):
    a, b, c = load_ranges(dict.fromkeys("abc", (0, 1))).parameters
    result = study(lambda a, b, c: a + 2 * b, [replace(a, group="g"), b, replace(c, group="g")], ["morris"])
    assert rows(result, "morris_mu_star")["value"].to_dict() == pytest.approx({"g": 1, "b": 2})
    for method in ("morris_mu", "morris_sigma"):
        assert list(rows(result, method)["value"].isna()) == [True, False]
        assert "group" in rows(result, method).loc["g", "note"]


def test_a_failure_costs_its_trajectory(study, rows):
    result = study(lambda a, b: np.where(np.arange(len(a)) == 4, np.nan, a - b), 2, ["morris"], samples=60)
    found = rows(result, "morris_mu")
    np.testing.assert_allclose(found["value"], [1, -1])
    assert set(found["note"]) == {"1 of 20 trajectories dropped for failures"}
