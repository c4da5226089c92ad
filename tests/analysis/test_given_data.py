import numpy as np
import pytest
from SALib.analyze import pawn
from scipy import stats

from uqpipe._evaluation.contracts import Output

pytestmark = pytest.mark.filterwarnings("error")


def test_pawn_is_salibs_median(study_data, rows, ishigami):
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (500, 3))
    expected = pawn.analyze({"num_vars": 3, "names": list("abc")}, x, ishigami(*x.T))["median"]
    np.testing.assert_allclose(rows(study_data(x, ishigami(*x.T), ["pawn"]), "pawn")["value"][:3], expected)


def test_delta_matches_the_gaussian_case_however_skewed_the_output(study_data, rows):
    slopes, x = np.array([0.8, 0.6]), np.random.default_rng(0).normal(size=(4096, 2))
    given, y = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None], np.linspace(-7, 7, 1401)
    shifts = [np.abs(stats.norm.pdf(y) - stats.norm.pdf(y, s * given, np.sqrt(1 - s**2))) for s in slopes]
    expected = [np.trapezoid(shift, y).mean() / 2 for shift in shifts]
    found = rows(study_data(x, np.exp(5 * x @ slopes), ["delta"]), "delta")
    np.testing.assert_allclose(found["value"][:2], expected, atol=0.025)


@pytest.mark.parametrize("method", ["pawn", "delta"])
@pytest.mark.parametrize("seed", range(3))
def test_a_sorted_table_with_ties_keeps_an_idle_input_at_the_noise_floor(study_data, rows, method, seed):
    random = np.random.default_rng(seed)
    x = np.column_stack([np.repeat([0.0, 1.0], 200), random.integers(2, size=400), np.ones(400)])
    y = np.round(2 * x[:, 0] + random.normal(size=400))
    order = np.lexsort((random.random(400), y))
    found = rows(study_data(x[order], y[order], [method]), method)
    floor, top = found.loc["(dummy)", ["value", "high"]]
    assert found.loc["a", "value"] > 2 * top
    # One idle input in forty passes the dummy's interval, and next to none goes three times as far.
    assert found.loc["b", "value"] - floor < 3 * (top - floor)
    idle = "within the noise floor of the dummy" * bool(found.loc["b", "value"] <= top)
    assert list(found["note"]) == ["", idle, "the input is constant", ""]


@pytest.mark.parametrize("method", ["pawn", "delta"])
def test_one_value_of_an_integer_is_seen(study, rows, method):
    found = rows(study(lambda a, b: 10 * (np.floor(5 * a) == 2) + b, 2, [method]), method)
    assert found.loc["a", "value"] > 1.5 * found.loc["(dummy)", "high"]


@pytest.mark.parametrize(("periods", "flagged"), [(1, False), (2, False), (10, True), (31.5, True)])
def test_an_effect_that_repeats_within_a_slice_is_pointed_out(study, rows, periods, flagged):
    result = study(lambda a, b: np.cos(2 * np.pi * periods * a) + b, 2, ["pawn"])
    assert list(rows(result, "pawn")["note"].str.contains("finer than the slices")) == [flagged, False, False]
    assert ["within a slice" in warning and "y (of a)" in warning for warning in result.warnings] == [
        True
    ] * flagged


def test_a_long_series_is_thinned_and_says_so(study):
    output = Output("y", tuple(range(12)))
    result = study(lambda a, b: np.outer(a + b, range(12)), 2, ["pawn"], samples=64, output=output)
    assert sorted(set(result.indices["time"])) == [1, 3, 5, 7, 9, 11]
    assert "only 6 evenly spread times of y" in result.warnings[0]


def test_a_long_table_is_sampled_and_says_so(study_data, rows, monkeypatch):
    monkeypatch.setattr("uqpipe._analysis.methods.given_data._MOST_ROWS", 100)
    x = np.linspace(0, 1, 1000)[:, None]
    result = study_data(x, np.maximum(x[:, 0], 0.2), ["pawn"])
    assert rows(result, "pawn").loc["a", "value"] > 0.6
    assert "taken at random" in result.warnings[0]


def test_too_few_rows_give_nothing(study):
    result = study(lambda a, b: a + b, 2, ["pawn", "delta"], samples=20)
    assert result.indices["value"].isna().all()
    assert result.warnings == ("There are too few rows for PAWN or delta of y: they need 50.",)
