import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqpipe._analysis.analysis import analyse
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
SKEWED = "lognormal(meanlog=0, sdlog=0.7)"
SKEWED_VARIANCE = np.expm1(0.49) * np.exp(0.49)


def of_sum(*variances):
    return (np.array(variances) / sum(variances),) * 2


def of_product(*variances):
    """The first-order and total indices of a product of factors with mean 1."""
    variances = np.array(variances)
    first = variances / (np.prod(1 + variances) - 1)
    return first, first * np.prod(1 + variances) / (1 + variances)


CASES = {
    "skewed": (np.add, {"a": SKEWED, "b": (0, 3.4)}, of_sum(SKEWED_VARIANCE, 3.4**2 / 12)),
    "unbounded": (np.add, {"a": "exponential(mean=1)", "b": "normal(mean=0, sd=2)"}, of_sum(1, 4)),
    "integers": (lambda a, b: 2 * (np.floor(5 * a) == 2) + np.floor(2 * b), 2, of_sum(0.64, 0.25)),
    "periodic": (lambda a, b: np.cos(16 * np.pi * a) + 2 * b, 2, of_sum(1 / 2, 1 / 3)),
    "thresholds": (lambda a, b, c: (a > 0.7) * (b > 0.5) * (1 + c), 3, of_product(7 / 3, 1, 1 / 27)),
    "skewed product": (np.multiply, {"a": "gamma(shape=4, scale=1)", "b": (0, 1)}, of_product(1 / 4, 1 / 3)),
}


def numbers(result):
    """Value, low and high, each of shape (first and total, parameters)."""
    table = result.indices[result.indices["parameter"] != "(dummy)"]
    return table[["value", "low", "high"]].to_numpy().T.reshape(3, 2, -1)


def test_ishigami_is_near_its_closed_form(study, rows, ishigami):
    result = study(ishigami, ishigami.ranges, ["efast"], samples=32768)
    np.testing.assert_allclose(rows(result, "efast_first")["value"], [*ishigami.first, 0], atol=0.02)
    np.testing.assert_allclose(rows(result, "efast_total")["value"], [*ishigami.total, 0], atol=0.005)


@pytest.mark.parametrize("case", CASES)
def test_indices_converge_to_their_closed_forms(study, case):
    model, ranges, truth = CASES[case]
    result = study(model, ranges, ["efast"], samples=32768)
    np.testing.assert_allclose(numbers(result)[0], truth, atol=0.02)
    assert result.warnings == ()


def test_intervals_cover_the_closed_forms_and_are_not_wide(study):
    covered, widths = [], []
    for model, ranges, truth in CASES.values():
        _, low, high = np.stack(
            [numbers(study(model, ranges, ["efast"], seed=seed)) for seed in range(10)], 1
        )
        covered.append(np.mean((low <= truth) & (truth <= high)))
        widths.append(np.mean(high - low))
    assert np.mean(covered) > 0.85
    assert min(covered) > 0.6
    assert max(widths) < 0.2


@settings(max_examples=10)
@given(exponent=st.integers(-250, 250), shift=st.floats(-1e4, 1e4), seed=st.integers(0, 99))
def test_units_and_origin_do_not_matter(study, exponent, shift, seed):
    plain = study(lambda a, b: a * b, 2, ["efast"], samples=128, seed=seed)
    moved = study(lambda a, b: (a * b + shift) * 10.0**exponent, 2, ["efast"], samples=128, seed=seed)
    np.testing.assert_allclose(numbers(moved), numbers(plain), atol=1e-7)


def test_each_time_of_a_series_has_its_own_indices(study, rows):
    output = Output("y", (0.0, 1.0, 2.0))
    result = study(
        lambda a, b: np.column_stack([0 * a, a, a + 3 * b]), 2, ["efast"], samples=8192, output=output
    )
    assert set(rows(result, "efast_first", 0)["note"]) == {"the output is constant"}
    np.testing.assert_allclose(rows(result, "efast_first", 1)["value"], [1, 0, 0], atol=0.01)
    np.testing.assert_allclose(rows(result, "efast_total", 2)["value"], [0.1, 0.9, 0], atol=0.01)
    assert result.warnings == ()


def test_an_idle_parameter_has_exactly_0_however_sharp_the_others(study, rows):
    found = rows(study(lambda a, b, c: np.exp(2 * a * b) * (a > 0.5), 3, ["efast"]), "efast_total")
    assert list(found["value"][2:]) == [0, 0]
    assert list(found["note"]) == ["", "", "within the noise floor of the dummy", ""]


def test_a_region_of_failures_costs_only_its_points(study, rows):
    result = study(lambda a, b: np.where(a > 0.97, np.nan, a + b), 2, ["efast"], samples=8192)
    np.testing.assert_allclose(numbers(result)[0], of_sum(0.97**2, 1), atol=0.012)
    assert list(rows(result, "efast_first")["note"].str.contains("dropped")) == [True, True, False]


def first_edition(held, model, ranges):
    ranges = dict.fromkeys("abc"[:ranges], (0, 1)) if isinstance(ranges, int) else ranges
    design = make_design("efast", load_ranges(ranges).parameters, samples=4096, seed=0, edition=1)
    return analyse({"efast": held(design, model)}, [Output("y")], methods=["efast"], seed=0)


@pytest.mark.parametrize("case", ["skewed", "unbounded", "skewed product"])
def test_curves_of_the_first_edition_give_the_closed_forms(held, case):
    model, ranges, truth = CASES[case]
    np.testing.assert_allclose(numbers(first_edition(held, model, ranges))[0], truth, atol=0.04)


@pytest.mark.parametrize("case", ["periodic", "thresholds"])
def test_curves_of_the_first_edition_say_what_they_cannot_resolve(held, case):
    result = first_edition(held, *CASES[case][:2])
    assert result.indices["low"].isna().all()
    assert ["Draw the design again" in warning for warning in result.warnings] == [True]


def test_a_failure_costs_a_curve_of_the_first_edition(held, rows):
    found = rows(
        first_edition(held, lambda a, b: np.where(np.arange(len(a)) == 7, np.nan, a + b), 2), "efast_first"
    )
    np.testing.assert_allclose(found["value"], [0.5, 0.5, 0], atol=0.01)
    assert list(found["note"].str.contains("dropped")) == [True, False, False]
    broken = first_edition(held, lambda a, b: np.where(a > 0.97, np.nan, a + b), 2)
    assert broken.indices["value"].isna().all()
    assert any("needs whole curves" in warning for warning in broken.warnings)
