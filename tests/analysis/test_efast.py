import numpy as np
import pytest
from SALib.analyze import fast

from uqpipe._analysis import analyse
from uqpipe._evaluation.contracts import Output
from uqpipe._ranges import load_ranges
from uqpipe._sampling import make_design


def test_ishigami_is_near_its_closed_form(study, rows, ishigami):
    result = study(ishigami, ishigami.ranges, ["efast"], samples=8192)
    np.testing.assert_allclose(rows(result, "efast_first")["value"], [*ishigami.first, 0], atol=0.02)
    np.testing.assert_allclose(rows(result, "efast_total")["value"], [*ishigami.total, 0], atol=0.05)


@pytest.mark.filterwarnings("ignore:FAST confidence")
def test_results_are_the_mean_of_salibs_over_the_repeats(held, rows, ishigami):
    data = held(make_design("efast", load_ranges(ishigami.ranges).parameters, samples=1500, seed=0), ishigami)
    result = analyse({"efast": data}, [Output("y")], methods=["efast"], seed=0)
    problem = {"num_vars": 4, "names": list("abcd")}
    repeats = [fast.analyze(problem, y, num_resamples=2) for y in data.values.reshape(5, -1)]
    for method, key in [("efast_first", "S1"), ("efast_total", "ST")]:
        expected = np.mean([repeat[key] for repeat in repeats], axis=0)
        np.testing.assert_allclose(rows(result, method)["value"], expected, atol=1e-12)


def test_an_idle_parameter_is_within_the_dummys_floor(study, rows):
    found = rows(study(lambda a, b, c: np.exp(2 * a * b), 3, ["efast"]), "efast_total")
    assert list(found["note"]) == ["", "", "within the noise floor of the dummy", ""]


def test_a_failure_costs_its_curve(study, rows):
    result = study(lambda a, b: np.where(np.arange(len(a)) == 7, np.nan, a + b), 2, ["efast"])
    found = rows(result, "efast_first")
    np.testing.assert_allclose(found["value"], [0.5, 0.5, 0], atol=0.01)
    assert list(found["note"].str.contains("dropped")) == [True, False, False]


def test_a_region_of_failures_breaks_every_curve(study):
    result = study(lambda a, b: np.where(a > 0.97, np.nan, a + b), 2, ["efast"])
    assert result.indices["value"].isna().all()
    assert any("Use sobol" in warning for warning in result.warnings)
