"""Designs that uqpipe 0.1.0 handed out, as it wrote them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._commands.sample.plan import read_handout
from uqpipe._report.methods import methods_paragraph
from uqpipe._report.view import RunView

HERE = Path(__file__).with_name("first-edition")


def rows_of(method):
    return pd.read_csv(next((HERE / method).glob("design.csv*")))


def values(result, method):
    return result.indices.query("method == @method").set_index("parameter")["value"].to_dict()


def methods_text(result):
    return "".join(part for part in methods_paragraph(RunView(result._data)) if isinstance(part, str))


@pytest.mark.parametrize("method", ["morris", "efast"])
def test_the_design_is_drawn_again_row_for_row(method):
    drawn = pd.concat(read_handout(HERE / method)[0].slabs())
    np.testing.assert_allclose(drawn, rows_of(method)[drawn.columns], rtol=1e-9, atol=1e-12)


def test_morris_gives_slope_times_range_and_names_what_its_grid_misses():
    rows = rows_of("morris").eval("y = 2*s + 3*x + 7*flag + cos(2*3.141592653589793*start/365)")
    with pytest.warns(
        uqpipe.UqpipeWarning, match=r"missed an effect on y \(of s and start\).*Draw the design again"
    ):
        result = uqpipe.analyze(HERE / "morris", results=rows)
    assert values(result, "morris_mu_star") == pytest.approx(
        {"s": 8, "g": 3, "start": 0, "flag": 7}, abs=1e-9
    )
    assert "on a grid of 4 levels" in methods_text(result)


def test_efast_is_right_for_an_unbounded_input():
    result = uqpipe.analyze(HERE / "efast", results=rows_of("efast").eval("y = log(a) + b"))
    share = 0.49 / (0.49 + 3.4**2 / 12)
    for method in ("efast_first", "efast_total"):
        assert values(result, method) == pytest.approx({"a": share, "b": 1 - share, "(dummy)": 0}, abs=0.02)
    assert "beyond the fourth" in methods_text(result)


def test_results_for_an_old_design_do_not_pass_for_a_new_one(tmp_path):
    rows = uqpipe.sample(HERE / "morris/inputs/ranges.csv", tmp_path / "new", methods="morris", samples=30)
    with pytest.raises(uqpipe.InputError, match="foreign id"):
        uqpipe.analyze(tmp_path / "new", results=rows_of("morris").assign(y=1.0)[["run_id", "y"]])
    result = uqpipe.analyze(tmp_path / "new", results=rows.eval("y = 2*s"))
    assert values(result, "morris_mu")["s"] == pytest.approx(8)
    assert "in place of a grid" in methods_text(result)


def test_a_design_from_a_later_edition_is_refused(tmp_path):
    memory = shutil.copytree(HERE / "morris", tmp_path / "later") / "design.json"
    content = json.loads(memory.read_text())
    memory.write_text(json.dumps(content | {"options": content["options"] | {"edition": 99}}))
    with pytest.raises(uqpipe.InputError, match="from a later uqpipe"):
        uqpipe.analyze(memory.parent, results=rows_of("morris"))


def wave(rows):
    return rows.eval("y = a*b + sin(c)")


@pytest.mark.parametrize("change", ["none", "another sampler", "sorted and another sampler", "no design.csv"])
def test_a_sobol_design_gives_the_indices_that_it_gave_then(tmp_path, monkeypatch, change):
    folder = shutil.copytree(HERE / "sobol", tmp_path / "design")
    if "sampler" in change:
        for module in ("sobol", "latin"):
            monkeypatch.delattr(f"SALib.sample.{module}.sample")
    if "sorted" in change:
        rows_of("sobol").sort_values("a").to_csv(folder / "design.csv", index=False)
    if change == "no design.csv":
        (folder / "design.csv").unlink()
    with pytest.warns(uqpipe.UqpipeWarning, match="has a single scramble"):
        result = uqpipe.analyze(folder, results=wave(rows_of("sobol")))
    then = pd.read_csv(HERE / "sobol-indices.csv")
    np.testing.assert_allclose(result.indices["value"], then["value"], atol=1e-9)
    assert "a jackknife over runs of consecutive points" in methods_text(result)


def test_a_design_of_today_is_analysed_from_its_stored_rows_too(tmp_path, monkeypatch):
    rows = wave(uqpipe.sample(HERE / "sobol/inputs/ranges.csv", tmp_path / "new", samples=1024))
    expected = uqpipe.run(
        lambda a, b, c: a * b + np.sin(c),
        HERE / "sobol/inputs/ranges.csv",
        methods="prcc,sobol",
        samples=1024,
    )
    for module in ("sobol", "latin"):
        monkeypatch.delattr(f"SALib.sample.{module}.sample")
    found = uqpipe.analyze(tmp_path / "new", results=rows).indices
    np.testing.assert_allclose(found[["value", "low"]], expected.indices[["value", "low"]], atol=1e-6)


def test_results_for_a_single_scramble_do_not_pass_for_a_new_design(tmp_path):
    uqpipe.sample(HERE / "sobol/inputs/ranges.csv", tmp_path / "new", samples=32)
    with pytest.raises(uqpipe.InputError, match="foreign id"):
        uqpipe.analyze(tmp_path / "new", results=wave(rows_of("sobol"))[["run_id", "y"]])
