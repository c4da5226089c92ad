import math
import re

import numpy as np
import pytest
from scipy import stats

from uqpipe._errors import InputError

U = np.array([1e-9, 0.01, 0.3, 0.5, 0.8, 0.999])
MIDPOINTS = (np.arange(100_000) + 0.5) / 100_000
Z = stats.norm.ppf(U)


@pytest.fixture
def row(load):
    return lambda cell, values=",,": load(f'parameter,baseline,low,high,distribution\nx,{values},"{cell}"')[
        "x"
    ]


@pytest.mark.parametrize(
    ("cell", "values", "quantiles"),
    [
        ("", ",2,6", 2 + 4 * U),
        ("log-uniform", ",1e-4,1", 10 ** (4 * U - 4)),
        ("triangular", "1,0,4", np.where(U < 0.25, np.sqrt(4 * U), 4 - np.sqrt(12 * (1 - U)))),
        ("PERT", "1,0,4", stats.beta(2, 4, scale=4).ppf(U)),
        ("normal(mean=1.7, sd=0.3)", ",,", 1.7 + 0.3 * Z),
        ("normal(mean=1.7, sd=0.3)", ",1.4,2.3", stats.truncnorm(-1, 2, 1.7, 0.3).ppf(U)),
        ("normal(mean=0, sd=1, low=9)", ",,", stats.truncnorm(9, np.inf).ppf(U)),
        ("lognormal(median=5, gsd=1.4)", ",,", 5 * 1.4**Z),
        ("lognormal(meanlog=1, sdlog=0.5)", ",,", np.exp(1 + 0.5 * Z)),
        ("gamma(shape=3, scale=2)", ",,", stats.chi2(6).ppf(U)),
        ("gamma(shape=3, rate=1/2)", ",,", stats.chi2(6).ppf(U)),
        ("beta(alpha=2, beta=1)", ",,", np.sqrt(U)),
        ("Beta(2, 1)", ",0,0.5", np.sqrt(U) / 2),
        ("weibull(shape=2, scale=3)", ",,", 3 * np.sqrt(-np.log1p(-U))),
        ("weibull(shape=2, scale=3)", ",,6", 3 * np.sqrt(-np.log1p(U * math.expm1(-4)))),
        ("exponential(rate=4)", ",,", -np.log1p(-U) / 4),
        ("exponential(mean=4)", ",1,", 1 - 4 * np.log1p(-U)),
    ],
)
def test_quantiles_match_closed_forms_and_scipy(row, cell, values, quantiles):
    parameter = row(cell, values)
    np.testing.assert_allclose(parameter.ppf(U), quantiles, rtol=1e-9)
    if values.startswith(","):
        assert parameter.baseline == pytest.approx(quantiles[3])
    ends = parameter.ppf(np.array([[0.0], [1.0]]))
    assert ends.shape == (2, 1) and np.isfinite(ends).all()
    assert parameter.support[0] <= ends[0, 0] < ends[1, 0] <= parameter.support[1]


@pytest.mark.parametrize(("family", "mean", "sd"), [("lognormal", 5, 2), ("gamma", 5, 2), ("beta", 0.3, 0.1)])
def test_a_mean_and_sd_are_those_of_the_values(row, family, mean, sd):
    values = row(f"{family}(mean={mean}, sd={sd})").ppf(MIDPOINTS)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=1e-3)


def test_integers_are_equally_likely_ends_included(row):
    parameter = row("integer", ",-1,3")
    values, counts = np.unique(parameter.ppf(MIDPOINTS), return_counts=True)
    assert (values.tolist(), set(counts)) == ([-1, 0, 1, 2, 3], {20_000})
    assert (parameter.ppf(np.array([0, 1])).tolist(), parameter.baseline) == ([-1, 3], 1)
    assert parameter.integer


def test_a_fixed_row_is_its_baseline(row):
    parameter = row("", "10,,")
    assert parameter.fixed and set(parameter.ppf(U)) == {10} and math.isnan(parameter.low)


@pytest.mark.parametrize(
    ("cell", "values", "message"),
    [
        ("lognormol", "1,,", 'Did you mean "lognormal"?'),
        ("normal(1, 2)", ",,", "unnamed arguments"),
        ("normal", "1,0,2", "Write normal(mean=..., sd=...)"),
        ("normal(mean=1, var=2)", ",,", 'unknown or repeated argument "var"'),
        ("normal(mean=1, sd=0)", ",,", "needs sd above 0"),
        ("normal(mean=0, sd=1)", ",100,200", "no probability between"),
        ("lognormal(mu=1, sigma=2)", ",,", "unknown or repeated argument"),
        ("lognormal(median=5, gsd=0.4)", ",,", "gsd above 1"),
        ("lognormal(meanlog=1000, sdlog=1)", ",,", "too large"),
        ("gamma(shape=2, sd=1)", ",,", "lacks an argument"),
        ("beta(mean=0.5, sd=0.6)", ",,", "an sd below"),
        ("beta(alpha=2, beta=2)", ",0,5", "do not stretch it"),
        ("triangular", ",0,1", "Add a baseline"),
        ("pert", "2,0,1", "needs its mode, 2, between"),
        ("integer", ",0.5,3", "whole numbers"),
        ("uniform", "1,,", "needs a finite low and high"),
        ("uniform(0, 1)", ",0,2", "but the row also gives 2"),
    ],
)
def test_a_distribution_that_makes_no_sense_is_refused(row, cell, values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        row(cell, values)
