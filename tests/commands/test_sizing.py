"""A run that is given no size."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import uqpipe
from uqpipe._commands.run import sizing
from uqpipe._commands.run.view import brief
from uqpipe._ode.evaluator import EquationEvaluator
from uqpipe._report.methods import methods_paragraph
from uqpipe._report.sizes import size_table
from uqpipe._report.symbols import as_text
from uqpipe._report.view import RunView

pytestmark = pytest.mark.filterwarnings("ignore::uqpipe.UqpipeWarning")
# A fast wave in a sum of uniform parameters has no first-order effect, and every total index is 1.
MODEL = """
ranges = "m.csv"
[equations]
x = "a + b + c"
[initial]
x = 0
[time]
end = 1
points = 3
[outputs]
easy = "final(x)"
wavy = "sin(2*pi*2001*final(x))"
formula = "sin(2*pi*2001*(a + b + c))"
curve = "series(x)"
"""


@pytest.fixture
def model(write):
    write("m.csv", "parameter,baseline,low,high\na,0.5,0,1\nb,0.5,0,1\nc,0.5,0,1\n")
    return write("m.toml", MODEL)


def run(model, **options):
    return uqpipe.run(model, **{"methods": "sobol", "report": False} | options)


def design(result, kind="sobol"):
    return result._data.record.counts[kind]


def widest(result):
    table = result.indices.query("parameter != '(dummy)'")
    return ((table["high"] - table["low"]) / 2).groupby(table["output"]).max()


def test_each_scalar_gets_the_rows_that_it_needs_and_no_more(model):
    result = run(model, methods="prcc,sobol")
    sizes = design(result).outputs
    assert sizes["easy"] == sizes["curve"] == 4096 < min(sizes["wavy"], sizes["formula"])
    assert design(result, "lhs").outputs == {"easy": 4096, "wavy": 16384, "formula": 16384, "curve": 4096}
    assert (widest(result).drop("curve") <= 0.02).all()
    assert design(result).short == design(result, "lhs").short == ()
    assert widest(run(model, outputs="wavy", samples=sizes["wavy"] // 2))["wavy"] > 0.02
    wavy = result.indices.query("output == 'wavy' and method != 'prcc'")
    np.testing.assert_allclose(wavy["value"], [0, 0, 0, 1, 1, 1], atol=0.03)
    assert result.uncertainty.groupby("output")["n"].max().to_dict() == design(result, "lhs").outputs
    assert result.convergence.query("method != 'prcc'").groupby("output")["samples"].max().to_dict() == sizes
    assert not result.uncertainty["failed"].any()


def test_an_outputs_indices_are_those_of_a_run_of_its_size(model):
    result = run(model, jobs=2)
    for name, size in design(result).outputs.items():
        own = result.indices["output"] == name
        pd.testing.assert_frame_equal(result.indices[own], run(model, samples=size, jobs=1).indices[own])


def test_no_trajectory_is_solved_for_the_rows_that_only_a_formula_needs(model, monkeypatch):
    solved, evaluate = [], EquationEvaluator.__call__

    def counted(self, inputs, **options):
        solved.append(len(inputs["a"]) * bool(self.trajectories))
        return evaluate(self, inputs, **options)

    monkeypatch.setattr(EquationEvaluator, "__call__", counted)
    assert design(run(model, outputs="easy,formula")).samples > 4096
    assert 5 * 4096 <= sum(solved) < 6 * 4096


def test_the_cap_counts_work_and_every_report_says_what_fell_short(model, monkeypatch):
    monkeypatch.setattr(sizing, "MOST_WORK", 5 * 8192 - 1)
    result = run(model)
    assert (design(result).outputs["wavy"], design(result).short) == (4096, ("wavy",))
    larger = design(result).outputs["formula"]
    assert larger > 4096
    assert widest(result)["formula"] <= 0.02 < widest(result)["wavy"]
    assert f"wavy (±{widest(result)['wavy']:.3f} at 4,096 samples) fall short of ±0.02" in "".join(
        result.warnings
    )
    sizes, view = f"4,096 for easy, wavy and curve; {larger:,} for formula", RunView(result._data)
    summary = [part for part in brief(result._data) if isinstance(part, str)]
    assert f"Samples for Sobol: {larger:,} for formula; 4,096 for the rest. Short of ±0.02: wavy." in summary
    methods = as_text(tuple(part for part in methods_paragraph(view) if not isinstance(part, list)))
    assert f"{sizes}. The Sobol intervals of wavy remained wider." in methods
    rows = {as_text(row[0].text): [as_text(cell.text) for cell in row[1:]] for row in size_table(view).rows}
    assert rows["wavy"] == ["4,096", f"±{widest(result)['wavy']:.3f}", "no: Sobol"]
    assert [rows[name][-1] for name in ("formula", "curve")] == ["yes", "not sought for a series"]


def test_an_output_that_cannot_reach_the_target_stops_at_an_eighth_of_the_cap(model, monkeypatch):
    monkeypatch.setattr(sizing, "MOST_WORK", 5 * 65536)
    monkeypatch.setattr("uqpipe._commands.run.plan.TARGET", 0.002)
    assert design(run(model, outputs="wavy")).samples == 8192


def test_max_samples_caps_it_too(model):
    found = design(run(model, outputs="formula", max_samples=4096))
    assert (found.samples, found.short) == (4096, ("formula",))


def test_samples_and_precision_and_functions_keep_their_sizes(model):
    assert set(design(run(model, samples=4096)).outputs.values()) == {4096}
    precise = run(model, samples=64, precision=0.1)
    (size,) = set(design(precise).outputs.values())
    assert size > 64
    assert widest(precise).max() <= 0.1
    wave = run(lambda a, b, c: np.sin(2 * np.pi * 2001 * (a + b + c)), ranges="m.csv")
    assert (design(wave).samples, design(wave).short) == (4096, ())
    assert widest(wave).max() > 0.02


def test_the_stored_rows_keep_their_layout_with_nulls_beyond_an_outputs_size(model):
    run(model, out="out")
    counts = json.loads(Path("out/run.json").read_text("utf-8"))["counts"]["sobol"]
    table = pq.read_table(Path("out", counts["folder"]))
    assert len(table) == counts["rows"] == 5 * counts["samples"]
    assert len(table) - table["out.easy"].null_count == 5 * counts["outputs"]["easy"] < len(table)
    a = table["in.a"].to_numpy().reshape(-1, 5)
    assert (a[:, [1, 2, 3]] == a[:, [4, 0, 0]]).all()
    assert not pd.read_parquet("out/samples.parquet").isna().any(axis=None)


def test_a_folder_is_resumed_even_by_a_run_that_goes_on_with_other_outputs(model, monkeypatch):
    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sizing, "MOST_WORK", 5 * 8192 - 1)
        patch.setattr("uqpipe._commands.run.plan.conclude", crash)
        run(model, out="out")
    resumed = run(model, out="out")
    assert "20,480 evaluations were already in the folder" in "".join(resumed._data.record.notices)
    pd.testing.assert_frame_equal(resumed.indices, run(model).indices)


def test_failures_are_counted_only_in_the_rows_that_an_output_used(model, write):
    write("m.toml", MODEL + 'failing = "final(x) + sqrt(a - 0.01)"\n')
    result = run(model, outputs="wavy,failing")
    assert design(result).outputs["failing"] == 4096 < design(result).samples
    assert 0.95 * 5 * 4096 < result.failures["row"].max() < 5 * 4096
    assert f"{len(result.failures)} of 20480 evaluations" in "".join(result.warnings)
