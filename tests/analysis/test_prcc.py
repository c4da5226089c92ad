import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.sample import ranks
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import data_design

pytestmark = pytest.mark.filterwarnings("error")


def table(rows=60, columns=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def by_regression(x, y):
    """PRCCs and p-values from the t statistics of a regression on ranks."""
    fit = sm.OLS(stats.rankdata(y), sm.add_constant(stats.rankdata(x, axis=0))).fit()
    return fit.tvalues[1:] / np.sqrt(fit.tvalues[1:] ** 2 + fit.df_resid), fit.pvalues[1:]


@given(st.lists(st.sampled_from([-1.0, -0.0, 0.0, 2.0]) | st.floats(-9, 9), min_size=1, max_size=30))
def test_ranks_are_scipys(values):
    np.testing.assert_array_equal(ranks(np.array([values]))[0] + 1, stats.rankdata(values))


@pytest.mark.parametrize("digits", [0, 12])
def test_values_and_p_values_match_a_regression_on_ranks(study_data, rows, digits):
    x = table(columns=4).round(digits)
    y = (np.exp(x[:, 0]) - x[:, 1] + 0.2 * x[:, 2] + table(seed=1)[:, 0]).round(digits)
    distinct = np.unique(x, axis=0, return_index=True)[1]
    x, y = x[distinct], y[distinct]
    found = rows(study_data(x, y), "prcc").drop("(dummy)")
    value, p_value = by_regression(x, y)
    np.testing.assert_allclose(found["value"], value, atol=1e-12)
    np.testing.assert_allclose(found["p_value"], p_value, rtol=1e-8)
    np.testing.assert_allclose(found["p_holm"], multipletests(p_value, method="holm")[1], rtol=1e-8)


def test_the_interval_is_as_wide_as_the_spread_between_samples(study_data, rows):
    def prcc(seed):
        x = table(400, 2, seed)
        return x, x[:, 0] + 0.4 * x[:, 1]

    spread = np.std([by_regression(*prcc(seed))[0] for seed in range(200)], axis=0)
    found = [rows(study_data(*prcc(seed)), "prcc").drop("(dummy)") for seed in range(10)]
    margin = np.mean([(each["high"] - each["low"]) / 2 for each in found], axis=0)
    np.testing.assert_allclose(margin, 1.96 * spread, rtol=0.3)


def test_the_dummy_marks_the_noise_floor(study, rows):
    found = rows(study(lambda a, b, c: a + b, 3, ["prcc"]), "prcc")
    assert 0 < abs(found.loc["(dummy)", "value"]) < 0.1
    assert np.isnan(found.loc["(dummy)", "p_holm"])
    assert list(found["note"]) == ["", "", "within the noise floor of the dummy", ""]


def test_a_perfect_reversal_is_minus_one_with_p_zero(study_data, rows):
    x = table()
    found = rows(study_data(x, -np.exp(x[:, 1])), "prcc")
    assert list(found.loc["b", ["value", "low", "high", "p_value", "p_holm"]]) == [-1, -1, -1, 0, 0]
    assert found.drop("b")["value"].isna().all()
    assert set(found.drop("b")["note"]) == {"other inputs fix the order of the output entirely"}


def test_one_input_gives_spearmans_correlation(study_data, rows):
    x, y = table(columns=1), table(seed=1)[:, 0]
    found, expected = rows(study_data(x, y), "prcc").loc["a"], stats.spearmanr(x[:, 0], y)
    assert (found["value"], found["p_value"]) == pytest.approx((expected.statistic, expected.pvalue))


def test_a_constant_input_is_undefined_and_costs_no_degree_of_freedom(study_data, rows):
    x = table()
    y = x.sum(axis=1)
    x[:, 1] = 0.1
    result = study_data(x, y)
    found = rows(result, "prcc")
    assert np.isnan(found.loc["b", "value"])
    assert found.loc["b", "note"] == "the input is constant"
    np.testing.assert_allclose(found.loc[["a", "c"], ["value", "p_value"]].T, by_regression(x[:, [0, 2]], y))
    assert "An input that is constant has no PRCC: b." in result.warnings


def test_only_constant_inputs_leave_nothing_defined(study_data, rows):
    found = rows(study_data(np.ones((60, 2)), table()[:, 0]), "prcc")
    assert list(found["note"][:2]) == ["the input is constant"] * 2


@pytest.mark.parametrize(
    ("derive", "lost"), [(lambda x: -np.exp(x[:, 0]), "ad"), (lambda x: (x[:, 0] + x[:, 1]).round(6), "abd")]
)
def test_collinear_inputs_are_undefined(study_data, rows, derive, lost):
    x = table()
    result = study_data(np.column_stack([x, derive(x)]), x.sum(axis=1))
    found = rows(result, "prcc")
    assert list(found.index[found["value"].isna()]) == list(lost)
    assert set(found.loc[list(lost), "note"]) == {"the input is collinear with others"}
    assert 0.8 < found.loc["c", "value"] < 1
    assert any("collinear" in warning for warning in result.warnings)


@pytest.mark.parametrize("count", [2, 5, 8])
def test_too_few_rows_give_nothing(study_data, held, rows, count):
    x = table(count, 5)
    result = study_data(x, x.sum(axis=1))
    assert result.indices["value"].isna().all()
    assert result.indices["note"].str.startswith("too few rows").all()
    assert any("too few rows" in warning for warning in result.warnings)
    data = held(data_design(list("abcde"), x), lambda *_: x.sum(axis=1))
    assert np.isnan(Examiner({"data": data}, ["prcc"], 0, False).half_width("data", Output("y")))


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 4), min_size=1, max_size=12))
def test_any_small_table_gives_a_correlation_or_a_reason(study_data, cells):
    data = np.array(cells, dtype=float)
    found = study_data(data[:, :3], data[:, 3]).indices
    defined = found[found["value"].notna()]
    assert (found.drop(defined.index)["note"] != "").all()
    assert (
        np.diff(np.c_[-np.ones(len(defined)), defined[["low", "value", "high"]], np.ones(len(defined))]) >= 0
    ).all()
    assert defined["p_value"].between(0, 1).all()


@pytest.mark.parametrize("method", ["sobol", "efast"])
def test_an_effect_that_is_not_monotone_is_pointed_out(study, rows, ishigami, method):
    result = study(ishigami, ishigami.ranges, ["prcc", method], samples=2048)
    assert list(rows(result, "prcc")["note"].str.contains("not monotone")) == [False, True, True, False]
    assert sum("not monotone" in warning and "y (b and c)" in warning for warning in result.warnings) == 1


def test_prcc_alone_says_when_it_explains_little(study, ishigami):
    assert "explain under half" in study(ishigami, ishigami.ranges, ["prcc"]).warnings[0]
    assert study(lambda a, b: a * b, 2, ["prcc", "sobol"]).warnings == ()


def test_values_below_the_solvers_tolerance_are_pointed_out(study, rows):
    result = study(lambda a, b: np.exp(-15 * a - 15 * b), 2, ["prcc"], output=Output("y", atol=1e-8))
    assert "absolute tolerance" in rows(result, "prcc").loc["a", "note"]
    assert any("order" in warning and "unreliable" in warning for warning in result.warnings)


def test_convergence_on_a_sorted_table_is_not_misled_by_its_order(study_data):
    x = table(2048, 2)
    x = x[np.argsort(x.sum(axis=1), kind="stable")]
    steps = study_data(x, x[:, 0] + x[:, 1] + table(2048, seed=1)[:, 0]).convergence.query("parameter == 'a'")
    assert list(steps["samples"]) == [128, 256, 512, 1024, 2048]
    np.testing.assert_allclose(steps["value"], 0.68, atol=0.12)
