"""Outputs that are nearly always one value, and the advice on heavy tails."""

import re

import numpy as np
import pytest

from uqpipe._analysis.examiner import Examiner
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
NORMAL = dict.fromkeys("ab", "normal(mean=0, sd=1.5)")


def rare(a, b):
    """Above 0 in 0.5% of the square."""
    return np.maximum(a + b - 1.9, 0)


@pytest.mark.parametrize("method", ["sobol", "efast", "morris"])
@pytest.mark.parametrize(
    "model",
    [
        rare,
        lambda a, b: 7 - 1e6 * rare(a, b),
        lambda a, b: rare(a, b) > 0,
        lambda a, b: rare(a, b) + 1e-9 * a,
    ],
)
def test_an_interval_that_cannot_be_had_is_empty(study, method, model):
    result = study(model, 2, [method], samples=2048, second_order=True)
    table = result.indices[result.indices["method"] != "morris_sigma"]
    assert table["value"].notna().all()
    assert table[["low", "high"]].isna().all(axis=None)
    assert table["note"].str.contains("no interval").all()
    assert result.convergence["low"].isna().all()


def test_precision_is_not_reached_without_an_interval(held):
    design = make_design("sobol", load_ranges(dict.fromkeys("ab", (0, 1))).parameters, samples=1024, seed=0)
    assert (
        Examiner({"sobol": held(design, rare)}, ["sobol"], 0, False).half_width("sobol", Output("y"))
        == np.inf
    )


def test_the_advised_sample_size_cures_it(study, rows):
    (warning,) = study(rare, 2, ["sobol"], samples=2048).warnings
    assert "same value of y" in warning
    assert not re.search("log|prcc|pawn|delta", warning)
    result = study(rare, 2, ["sobol"], samples=int(re.search(r"about (\d+) samples", warning)[1]))
    # With the corner's side c: E y = c³/6, E y² = c⁴/12, and E(E(y|a)²) = c⁵/20.
    first = (0.1**5 / 20 - 0.1**6 / 36) / (0.1**4 / 12 - 0.1**6 / 36)
    np.testing.assert_allclose(result.indices["value"], [first, first, 1 - first, 1 - first], atol=0.04)
    assert result.indices["low"].notna().all()
    assert not any("same value" in warning for warning in result.warnings)
    assert result.convergence["high"].max() < 5


def test_values_within_the_solvers_tolerance_are_one_value(study):
    (warning,) = study(
        lambda a, b: rare(a, b) + 1e-13 * a, 2, ["sobol"], output=Output("y", atol=1e-12)
    ).warnings
    assert "same value of y" in warning


@pytest.mark.parametrize("method", ["prcc", "pawn", "delta"])
def test_methods_on_ranks_say_that_they_are_blind(study, method):
    result = study(lambda a, b: np.maximum(a + b - 1.7, 0), 2, [method, "sobol"], samples=512)
    assert result.indices.query("method == @method")["note"].str.contains("nearly all values are equal").all()
    assert sum("Rely on Sobol indices" in warning for warning in result.warnings) == 1
    assert not any(re.search("monotone|pawn or delta", warning, re.I) for warning in result.warnings)


def test_a_series_keeps_the_intervals_that_it_can_have(study, rows):
    output = Output("y", (1.0, 2.0))
    result = study(lambda a, b: np.column_stack([rare(a, b), a + b]), 2, ["sobol"], output=output)
    assert [rows(result, "sobol_total", t)["low"].notna().all() for t in (1, 2, None)] == [False, True, True]
    result = study(lambda a, b: np.column_stack([1e6 * rare(a, b), a + b]), 2, ["sobol"], output=output)
    assert rows(result, "sobol_total")["low"].isna().all()


@pytest.mark.parametrize("model", [lambda a, b: np.maximum(a + b - 1, 0), lambda a, b: a + b > 1.2])
def test_an_output_that_is_often_zero_is_ordinary(study, model):
    result = study(model, 2, ["prcc", "sobol", "efast", "morris"], samples=4096)
    assert result.warnings == ()
    assert not result.indices["note"].str.contains("no interval").any()


def test_an_output_is_not_called_constant_if_one_design_sees_it_vary(study):
    result = study(lambda a, b: np.arange(len(a)) == 200, 2, ["prcc", "sobol"], samples=128)
    assert not any("No index is defined" in warning for warning in result.warnings)
    assert any("though others did not" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("model", "output"),
    [
        (lambda a, b: 1e9 - np.exp(a + b), Output("y")),
        (lambda a, b: np.exp(a + b), Output("y", atol=0.01)),
    ],
)
def test_the_logarithm_is_not_advised_where_it_would_not_cure(study, model, output):
    (warning,) = (
        w for w in study(model, NORMAL, ["prcc"], samples=4096, output=output).warnings if "extreme" in w
    )
    assert "Add the logarithm" not in warning
