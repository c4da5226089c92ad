from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import sobol as salib
from scipy import stats

from uqpipe._analysis.analysis import analyse, conclude
from uqpipe._analysis.examiner import Examiner
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
CUBE = load_ranges(dict.fromkeys("abc", (0, 1))).parameters
PROBLEM = {"num_vars": 3, "names": list("abc")}


def skewed(a, b, c):
    return 100 + np.exp(2 * a * b) + c


def test_ishigami_matches_its_closed_form(study, rows, ishigami):
    result = study(ishigami, ishigami.ranges, ["sobol"], samples=32768, second_order=True)
    for order in ("first", "total", "second"):
        found, truth = rows(result, f"sobol_{order}"), getattr(ishigami, order)
        np.testing.assert_allclose(found["value"], truth, atol=0.005)
        assert ((found["low"] < truth) & (truth < found["high"])).all()
    assert list(rows(result, "sobol_second").index) == ["a:b", "a:c", "b:c"]
    assert result.warnings == ()


def test_sobol_g_matches_its_closed_form(study, rows):
    a = np.array([0, 1, 4.5, 9, 99, 99])
    result = study(
        lambda *x: np.prod((np.abs(4 * np.array(x).T - 2) + a) / (1 + a), axis=1), 6, ["sobol"], samples=8192
    )
    parts = 1 / (3 * (1 + a) ** 2)
    first = parts / (np.prod(1 + parts) - 1)
    np.testing.assert_allclose(rows(result, "sobol_first")["value"], first, atol=0.005)
    np.testing.assert_allclose(
        rows(result, "sobol_total")["value"], first * np.prod(1 + parts) / (1 + parts), atol=0.005
    )


@pytest.mark.parametrize("slab_values", [16, 2**20])
@pytest.mark.parametrize("second_order", [False, True])
def test_on_a_single_scramble_the_estimates_are_salibs(held, rows, monkeypatch, second_order, slab_values):
    monkeypatch.setattr("uqpipe._analysis.responses._SLAB_VALUES", slab_values)
    data = held(
        make_design("sobol", CUBE, samples=1024, seed=1, second_order=second_order, edition=1), skewed
    )
    result = analyse({"sobol": data}, [Output("y")], methods=["sobol"], seed=0)
    expected = salib.analyze(
        PROBLEM, data.values[:, 0], calc_second_order=second_order, num_resamples=2, seed=1
    )
    np.testing.assert_allclose(rows(result, "sobol_first")["value"], expected["S1"], atol=1e-12)
    np.testing.assert_allclose(rows(result, "sobol_total")["value"], expected["ST"], atol=1e-12)
    if second_order:
        pairs = expected["S2"][np.triu_indices(3, 1)]
        np.testing.assert_allclose(rows(result, "sobol_second")["value"], pairs, atol=1e-12)


def by_salib(blocks, second_order):
    """SALib's indices, with each first-order and total one over the variance of its own two columns."""
    found = salib.analyze(PROBLEM, blocks.ravel(), calc_second_order=second_order, num_resamples=2, seed=1)
    whole = blocks[:, [0, -1]].var()
    first = [found["S1"][j] * whole / blocks[:, [-1, j + 1]].var() for j in range(3)]
    total = [found["ST"][j] * whole / blocks[:, [0, j + 1]].var() for j in range(3)]
    return np.array([*first, *total, *(found["S2"][np.triu_indices(3, 1)] if second_order else ())])


@pytest.mark.parametrize("slab_values", [16, 2**20])
@pytest.mark.parametrize("second_order", [False, True])
def test_estimates_are_salibs_and_intervals_a_jackknife_of_them(held, monkeypatch, second_order, slab_values):
    monkeypatch.setattr("uqpipe._analysis.responses._SLAB_VALUES", slab_values)
    data = held(make_design("sobol", CUBE, samples=512, seed=1, second_order=second_order), skewed)
    table = analyse({"sobol": data}, [Output("y")], methods=["sobol"], seed=0).indices
    blocks = data.values.reshape(512, -1)
    np.testing.assert_allclose(table["value"], by_salib(blocks, second_order), atol=1e-12)
    without = [by_salib(np.delete(blocks, np.s_[k::8], axis=0), second_order) for k in range(8)]
    pseudovalues = 8 * table["value"].to_numpy() - 7 * np.array(without)
    margin = stats.t.ppf(0.975, 7) * stats.sem(pseudovalues)
    np.testing.assert_allclose(table["high"] - table["value"], margin, atol=1e-10)


def test_blocks_with_a_failure_are_dropped_from_every_scramble(held):
    design = make_design("sobol", CUBE, samples=512, seed=0)
    data = held(design, lambda a, b, c: np.where(b < 0.03, np.nan, skewed(a, b, c)))
    table = analyse({"sobol": data}, [Output("y")], methods=["sobol"], seed=0).indices
    blocks = data.values.reshape(512, 5)
    kept = blocks[~np.isnan(blocks).any(axis=1)]
    assert len(kept) < 500
    np.testing.assert_allclose(table["value"], by_salib(kept, False), atol=1e-12)


def test_on_a_single_scramble_in_random_order_the_interval_is_salibs_bootstrap(held):
    data = held(make_design("sobol", CUBE, samples=2048, seed=1, edition=1), skewed)
    expected = salib.analyze(PROBLEM, data.values[:, 0], calc_second_order=False, num_resamples=400, seed=1)
    margins = []
    for seed in range(12):
        data.values = np.random.default_rng(seed).permutation(data.values.reshape(2048, 5)).reshape(-1, 1)
        table = analyse({"sobol": data}, [Output("y")], methods=["sobol"], seed=seed).indices
        margins.append(table["high"] - table["value"])
    np.testing.assert_allclose(
        np.mean(margins, axis=0), [*expected["S1_conf"], *expected["ST_conf"]], rtol=0.2
    )


@settings(max_examples=15)
@given(exponent=st.integers(-250, 250), shift=st.floats(-1e6, 1e6))
def test_units_and_origin_do_not_matter(study, rows, exponent, shift):
    plain = study(skewed, 3, ["sobol"], samples=64)
    moved = study(lambda *x: (skewed(*x) + shift) * 10.0**exponent, 3, ["sobol"], samples=64)
    columns = ["value", "low", "high"]
    np.testing.assert_allclose(moved.indices[columns], plain.indices[columns], atol=1e-7)
    assert moved.uncertainty["sd"][0] / 10.0**exponent == pytest.approx(plain.uncertainty["sd"][0])


def test_a_group_gets_its_members_joint_index(study, rows, ishigami):
    a, b, c = load_ranges(ishigami.ranges).parameters
    result = study(
        ishigami, [replace(a, group="g"), b, replace(c, group="g")], ["sobol", "prcc"], samples=4096
    )
    first = rows(result, "sobol_first")["value"]
    assert first.to_dict() == pytest.approx({"g": ishigami.total[0], "b": ishigami.first[1]}, abs=0.01)


def test_a_whole_series_is_weighted_by_variance(study, rows):
    output = Output("y", times=(0.0, 1.0, 2.0))
    result = study(lambda a, b: np.column_stack([0 * a, a, 3 * b]), 2, ["sobol"], output=output)
    assert rows(result, "sobol_total", 0)["value"].isna().all()
    np.testing.assert_allclose(rows(result, "sobol_total", 2)["value"], [0, 1], atol=0.005)
    for method in ("sobol_first", "sobol_total"):
        np.testing.assert_allclose(rows(result, method)["value"], [0.1, 0.9], atol=0.005)
    assert result.warnings == ()


def test_a_parameter_out_of_reach_is_exactly_zero(study, rows):
    output = Output("y", reach=frozenset("ab"))
    result = study(lambda a, b, c: a * b, 3, ["sobol"], second_order=True, output=output)
    zeros = result.indices[result.indices["parameter"].str.contains("c")]
    assert len(zeros) == 4
    assert (zeros[["value", "low", "high"]] == 0).all(axis=None)
    assert set(zeros["note"]) == {"the parameter cannot affect this output"}


def test_an_idle_parameter_of_a_black_box_is_only_said_to_have_had_no_effect(study, rows):
    found = rows(study(lambda a, b, c: a * b, 3, ["sobol"]), "sobol_total").loc["c"]
    assert (found["value"], found["note"]) == (0, "no effect in any sample")


def test_indices_outside_0_to_1_are_shown_as_they_are(study):
    results = [
        study(lambda a, b, c: np.sin(40 * a * b * c), 3, ["sobol"], samples=16, seed=seed)
        for seed in range(12)
    ]
    for result in results:
        table = result.indices
        assert list(table["note"].str.contains("not converged")) == list(~table["value"].between(0, 1))
        assert ((table["low"] < table["value"]) & (table["value"] < table["high"])).all()
    values = np.concatenate([result.indices["value"] for result in results])
    assert values.min() < -0.05
    assert values.max() > 1.05
    assert any("have not converged" in warning for result in results for warning in result.warnings)


def test_convergence_gives_what_a_smaller_run_would(study, rows):
    steps = study(skewed, 3, ["sobol"], samples=512).convergence
    assert sorted(set(steps["samples"])) == [32, 64, 128, 256, 512]
    smaller = study(skewed, 3, ["sobol"], samples=256).indices
    np.testing.assert_allclose(steps[steps["samples"] == 256]["value"], smaller["value"], atol=1e-12)


@pytest.mark.parametrize(("share", "is_rare"), [(0.0002, True), (0.2, False)])
def test_an_effect_that_is_large_in_a_few_samples_is_flagged(study, rows, share, is_rare):
    result = study(lambda a, b, c: a + b + 0.8 * (c < share), 3, ["sobol"], samples=4096)
    notes = rows(result, "sobol_total")["note"]
    assert list(notes.str.contains("the effect rests on a few samples")) == [False, False, is_rare]
    assert any("in only a few samples" in warning for warning in result.warnings) == is_rare


def test_doubling_until_the_intervals_are_narrow_lands_on_the_closed_form(held, ishigami):
    design, y = (
        make_design("sobol", load_ranges(ishigami.ranges).parameters, samples=1024, seed=0),
        Output("y"),
    )
    while (examiner := Examiner({"sobol": held(design, ishigami)}, ["sobol"], 0, False)).half_width(
        "sobol", y
    ) > 0.01:
        design = design.doubled()
    assert 1024 < design.blocks <= 65536
    found = conclude(examiner, [y]).indices["value"]
    np.testing.assert_allclose(found, [*ishigami.first, *ishigami.total], atol=0.01)
