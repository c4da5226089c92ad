import tracemalloc
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from uqpipe._analysis.analysis import analyse, conclude
from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.methods import METHODS
from uqpipe._analysis.methods.local import local_indices
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Batch, Output
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
GLOBAL = [name for name, method in METHODS.items() if method.design]
CUBE = load_ranges(dict.fromkeys("abc", (0, 1))).parameters


def local(model, baseline):
    def evaluator(inputs, precise):
        return Batch({"y": model(**inputs)[:, None]})

    evaluator.outputs = (Output("y"),)
    return local_indices(evaluator, baseline)


def test_all_methods_share_one_table_and_leave_the_global_generator_alone(study):
    def run(seed, methods=tuple(METHODS)):
        found = local(lambda a, b: a * b, {"a": 0.5, "b": 0.5})
        return study(
            lambda a, b: a * b, 2, methods, samples=128, seed=seed, second_order=True, local=found
        ).indices

    np.random.seed(7)
    table = run(0)
    assert np.random.random() == np.random.RandomState(7).random()
    assert ",".join(table.columns) == "output,time,method,parameter,value,low,high,p_value,note,p_holm"
    assert " ".join(table["method"].unique()) == (
        "elasticity prcc sobol_first sobol_total sobol_second morris_mu morris_mu_star morris_sigma "
        "efast_first efast_total pawn delta"
    )
    assert table["value"].notna().all()
    backwards = run(0, list(METHODS)[::-1])
    pd.testing.assert_frame_equal(
        *(t.set_index(["method", "parameter"]).sort_index() for t in (table, backwards))
    )
    assert not run(1, ["prcc"])["value"][2:].isin(table["value"]).any()


@pytest.mark.parametrize("method", GLOBAL)
@pytest.mark.parametrize(
    ("model", "output", "reason"),
    [
        (lambda a, b: 0 * a + 0.1, Output("y"), "constant"),
        (
            lambda a, b: 1000 * (np.sin(7 * a) ** 2 + np.cos(7 * a) ** 2) * (3 + b) / (3 + b),
            Output("y"),
            "constant up to round-off",
        ),
        (
            lambda a, b: 1000 * (np.sin(7 * a) ** 2 + np.cos(7 * a) ** 2) * (3 + b) / (3 + b) - 1000,
            Output("y"),
            "constant up to round-off",
        ),
        (lambda a, b: 1000 + 5e-3 * a, Output("y", rtol=1e-6), "constant up to solver tolerance"),
        (lambda a, b: 1e-11 * a, Output("y", atol=1e-9), "constant up to solver tolerance"),
    ],
)
def test_a_constant_output_has_no_indices(study, method, model, output, reason):
    result = study(model, 2, [method], samples=128, output=output)
    assert result.indices["value"].isna().all()
    assert set(result.indices["note"]) == {f"the output is {reason}"}
    assert len(result.warnings) == 1


@pytest.mark.parametrize("model", [lambda a, b: 1e-30 * 10 ** (a + b), lambda a, b: 1 + 1e-3 * (a + b)])
def test_a_tiny_or_slight_variation_is_not_constant(study, rows, model):
    result = study(model, 2, ["prcc", "sobol"], output=Output("y", rtol=1e-6))
    assert (rows(result, "prcc")["value"][:2] > 0.9).all()
    assert (rows(result, "sobol_total")["value"] > 0.45).all()


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_a_heavy_tail_suggests_the_logarithm(study, method):
    ranges = dict.fromkeys("ab", "normal(mean=0, sd=1.5)")
    heavy, tamed = (study(f, ranges, [method], samples=4096) for f in (lambda a, b: np.exp(a + b), np.add))
    assert sum("few extreme samples" in warning and "log(...)" in warning for warning in heavy.warnings) == 1
    assert tamed.warnings == ()


@pytest.mark.parametrize("with_zero", ["lhs", "sobol"])
def test_a_zero_in_any_design_rules_out_the_logarithm(held, with_zero):
    parameters = load_ranges(dict.fromkeys("ab", "normal(mean=0, sd=1.5)")).parameters
    data = {
        kind: held(make_design(kind, parameters, samples=4096, seed=0), lambda a, b: np.exp(a + b))
        for kind in ("lhs", "sobol")
    }
    data[with_zero].values[0] = 0
    warnings = analyse(data, [Output("y")], methods=["prcc", "sobol"], seed=0).warnings
    advice = [warning for warning in warnings if "few extreme samples" in warning]
    assert len(advice) == 1
    assert "Not all values are above 0" in advice[0]


def test_warnings_are_not_repeated_for_each_time(study):
    output = Output("y", tuple(range(50)))
    result = study(lambda a, b: np.exp(np.outer(a * b, range(50))), 2, ["prcc", "sobol"], output=output)
    assert 1 <= len(result.warnings) <= 4


def test_the_summary_matches_numpy(held):
    data = held(make_design("lhs", CUBE, samples=501, seed=0), lambda a, b, c: 4 * a * b)
    outputs, y = [Output("R0"), Output("other")], data.values[:, 0]
    table = conclude(
        Examiner({"lhs": data}, [], 0, False), outputs, baseline={"R0": np.array([2.0])}
    ).uncertainty
    assert (
        ",".join(table.columns) == "output,time,baseline,mean,sd,q025,q25,median,q75,q975,p_above_1,n,failed"
    )
    quantiles = np.quantile(y, [0.025, 0.25, 0.5, 0.75, 0.975])
    expected = [2, y.mean(), y.std(ddof=1), *quantiles, (y > 1).mean(), 501, 0]
    np.testing.assert_allclose(table.iloc[0, 2:].to_numpy(float), expected)
    assert table.loc[1, ["baseline", "p_above_1"]].isna().all()


def test_without_a_latin_design_the_summary_comes_from_a_and_b(study):
    summary = study(lambda a, b: a + b, 2, ["sobol"], samples=512).uncertainty.iloc[0]
    assert summary["n"] == 1024
    assert (summary["mean"], summary["sd"]) == pytest.approx((1, 6**-0.5), abs=0.005)


def test_a_local_run_gives_baselines():
    result = conclude(Examiner({}, ["local"], 0, False), [Output("y")], local(lambda a: a**2, {"a": 3}))
    assert result.indices["value"].tolist() == pytest.approx([2])
    assert list(result.uncertainty.loc[0, ["baseline", "n"]]) == [9, 0]
    assert result.convergence.empty
    assert list(result.ranking["elasticity"]) == [1]


def test_the_ranking_flags_a_parameter_that_matters_only_locally(study):
    def model(a, b, c, d, fixed=1):
        return a**5 * b**2 * c * d**0.5 * fixed**9

    ranges = {"a": (0.999, 1.001), "b": (0.5, 1.5), "c": (0.5, 1.5), "d": (0.5, 1.5)}
    found = local(model, dict.fromkeys([*ranges, "fixed"], 1))
    ranking = study(model, ranges, ["local", "prcc", "sobol"], local=found).ranking.set_index("parameter")
    assert list(ranking.index) == ["b", "c", "d", "a"]
    assert list(ranking["elasticity"]) == [2, 3, 4, 1]
    assert list(ranking["prcc"]) == list(ranking["sobol_total"]) == [1, 2, 3, 4]
    assert list(ranking["disagree"]) == [False, False, False, True]
    assert ranking.loc["a", "note"] == "rank 1 at the baseline, but 4 over the ranges (sobol_total)"


def test_ties_are_no_disagreement(study):
    def model(a, b, c):
        return a * b * c

    found = local(model, dict.fromkeys("abc", 0.3))
    ranking = study(model, {"a": (0, 2), "b": (0.5, 1), "c": (0.9, 1)}, ["sobol"], local=found).ranking
    assert list(ranking["elasticity"]) == [1, 1, 1]
    assert not ranking["disagree"].any()


def test_the_half_width_is_the_greatest_of_each_design_and_costs_no_second_reading(held):
    kinds, y = ("lhs", "sobol", "morris"), Output("y")
    data = {kind: held(make_design(kind, CUBE, samples=256, seed=0), lambda a, b, c: a * b) for kind in kinds}
    examiner = Examiner(data, ["prcc", "sobol", "morris"], 0, False)
    found = [examiner.half_width(kind, y) for kind in kinds]
    table = conclude(examiner, [y]).indices.query("parameter != '(dummy)'")
    widths = ((table["high"] - table["low"]) / 2).groupby(table["method"].str[:5]).max()
    np.testing.assert_array_equal(found, [widths["prcc"], widths["sobol"], np.nan])
    assert data["lhs"].reads == data["sobol"].reads == [(0, 256)]


@pytest.mark.parametrize(
    ("method", "message"), [("sobol", "They allow: prcc, pawn, delta"), ("prc", 'mean "prcc"')]
)
def test_a_method_that_cannot_be_applied_is_refused(study_data, method, message):
    with pytest.raises(InputError, match=message):
        study_data(np.eye(3), np.ones(3), [method])


def test_each_value_is_read_once(held, monkeypatch):
    monkeypatch.setattr("uqpipe._analysis.responses._SLAB_VALUES", 100)
    kinds = {METHODS[name].design for name in GLOBAL}
    evaluations = {
        k: held(make_design(k, CUBE, samples=128, seed=0), lambda a, b, c: a + b * c) for k in kinds
    }
    analyse(evaluations, [Output("y")], methods=GLOBAL, seed=0)
    for data in evaluations.values():
        assert [block for start, stop in data.reads for block in range(start, stop)] == list(
            range(data.design.blocks)
        )


def test_a_sobol_design_is_streamed():
    @dataclass
    class Computed:
        design: object

        def design_of(self, output):
            return self.design

        def read(self, output, start, stop):
            return self.design.values(start, stop)[:, :3].sum(axis=1)[:, None] * np.array(output.times)

    design = make_design(
        "sobol", load_ranges({f"x{i}": (0, 1) for i in range(26)}).parameters, samples=16384, seed=0
    )
    design.values(0, 1)
    tracemalloc.start()
    analyse({"sobol": Computed(design)}, [Output("y", tuple(range(100)))], methods=["sobol"], seed=0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 16384 * 28 * 100 * 8 / 4
