import numpy as np
import pytest
from SALib.analyze import sobol as salib

from uqpipe._analysis.analysis import analyse
from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.methods import METHODS
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
CUBE = load_ranges(dict.fromkeys("abc", (0, 1))).parameters


def failing(below, value=np.nan):
    return lambda a, b, c: np.where(b < below, value, a + 2 * b * c)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_prcc_and_the_summary_drop_rows(held, study_data, rows, value):
    data = held(make_design("lhs", CUBE, samples=1000, seed=0), failing(0.03, value))
    result = analyse({"lhs": data}, [Output("y")], methods=["prcc"], seed=0)
    kept = np.isfinite(data.values[:, 0])
    clean = study_data(data.design.values(0, 1000)[kept], data.values[kept, 0])
    columns = ["value", "low", "high", "p_value"]
    np.testing.assert_allclose(result.indices[columns][:3], clean.indices[columns][:3])
    assert result.indices["note"].str.contains("30 rows dropped for failures").all()
    assert list(result.uncertainty.loc[0, ["n", "failed"]]) == [970, 30]
    assert result.uncertainty["mean"][0] == pytest.approx(data.values[kept].mean())
    assert result.withheld == ()


def test_sobol_drops_whole_blocks(held, rows):
    data = held(make_design("sobol", CUBE, samples=512, seed=0, edition=1), failing(0.03))
    result = analyse({"sobol": data}, [Output("y")], methods=["sobol"], seed=0)
    blocks = data.values.reshape(512, 5)
    kept = blocks[~np.isnan(blocks).any(axis=1)]
    expected = salib.analyze({"num_vars": 3, "names": list("abc")}, kept.ravel(), False, 2, seed=1)
    np.testing.assert_allclose(result.indices["value"], [*expected["S1"], *expected["ST"]], atol=1e-12)
    assert set(result.indices["note"]) == {f"{512 - len(kept)} of 512 blocks dropped for failures"}


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_the_region_is_found(study, method):
    result = study(failing(0.03), 3, [method])
    (region,) = result.failure_regions.to_dict("records")
    assert region == {
        "output": "y",
        "parameter": "b",
        "side": "below",
        "threshold": pytest.approx(0.03, abs=0.002),
        "rate_inside": 1,
        "rate_outside": 0,
        "share_of_failures": 1,
    }
    assert "gather where b is below 0.0" in result.warnings[0]


def test_a_corner_names_both_its_parameters(study):
    regions = study(lambda a, b, c: np.where(a + c > 1.7, np.nan, b + a), 3, ["prcc"]).failure_regions
    assert sorted(regions["parameter"]) == ["a", "c"]
    assert set(regions["side"]) == {"above"}


def test_scattered_failures_get_no_region(study):
    result = study(
        lambda a, b, c: np.where(np.random.default_rng(9).random(len(a)) > 0.03, a + b + c, np.nan),
        3,
        ["prcc", "sobol"],
    )
    assert result.failure_regions.empty
    assert "No single parameter" in result.warnings[0]


@pytest.mark.parametrize(("share", "withheld"), [(0.05, ()), (0.051, ("y",))])
def test_the_limit_is_five_percent(study, share, withheld):
    assert study(failing(share), 3, ["prcc"], samples=1000).withheld == withheld


@pytest.mark.parametrize("method", ["prcc", "sobol", "morris", "efast", "pawn", "delta"])
def test_many_failures_withhold_every_method(study, held, method):
    result = study(failing(0.2), 3, [method], samples=128)
    assert result.indices[["value", "low", "high", "p_value", "p_holm"]].isna().all(axis=None)
    assert result.indices["note"].str.startswith("withheld").all()
    assert (result.withheld, len(result.convergence)) == (("y",), 0)
    kind = METHODS[method].design
    data = held(make_design(kind, CUBE, samples=128, seed=0), failing(0.2))
    assert np.isnan(Examiner({kind: data}, [method], 0, False).half_width(kind, Output("y")))
    assert any("--allow-failures" in warning for warning in result.warnings)


def test_failures_can_be_allowed(study):
    result = study(failing(0.2), 3, ["prcc", "sobol"], allow_failures=True)
    assert result.indices["value"].notna().all()
    assert result.indices["note"].str.contains("dropped for failures").all()
    assert result.withheld == ()


def test_failures_touch_only_their_own_time(study, rows):
    def series(*x):
        return np.column_stack([failing(share)(*x) for share in (0, 0.02, 0.5)])

    result = study(series, 3, ["prcc", "sobol"], output=Output("y", (1.0, 2.0, 3.0)))
    clean = study(failing(0), 3, ["prcc", "sobol"], output=Output("y", (1.0,)))
    for method in ("prcc", "sobol_total"):
        np.testing.assert_allclose(rows(result, method, 1)["value"], rows(clean, method, 1)["value"])
        assert rows(result, method, 2)["note"].str.contains("dropped").all()
        assert rows(result, method, 3)["value"].isna().all()
    assert rows(result, "sobol_total")["note"].str.startswith("withheld").all()
    assert any("y (at 1 of 3 times) are withheld" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["prcc", "sobol", "morris", "efast", "pawn", "delta"])
def test_when_everything_fails_there_is_nothing_but_the_count(study, method):
    result = study(failing(2), 3, [method], samples=128, allow_failures=True)
    assert set(result.indices["note"]) == {"every evaluation failed"}
    assert result.uncertainty["n"][0] == 0
    assert "(100%) failed for y" in result.warnings[0]
