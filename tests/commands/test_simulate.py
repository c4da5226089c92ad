import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._catalogue import built_in_files
from uqpipe._commands.record import COMMANDS


def test_the_command_writes_the_table_and_its_figure(decay, cli):
    done = cli("simulate", decay(), "--set", "beta=1", "--end", 4, "--points", 5)
    folder = Path("results/decay-simulate")
    table = pd.read_csv(folder / "trajectory.csv")
    assert (done.status, list(table), "0.135335" in done.out) == (0, ["time", "I"], True)
    np.testing.assert_allclose(table.T, [range(5), np.exp(-0.5 * np.arange(5))], rtol=1e-5)
    files = json.loads((folder / "run.json").read_text("utf-8"))["files"]
    assert {"figures/trajectory.png", "figures/trajectory.pdf", "inputs/model.toml"} <= set(files)

    other = ("simulate", "decay.toml", "--times", "2,1", "--columns=-I,max(I, 3)", "--out", folder)
    assert "different run" in cli(*other).err
    assert cli(*other, "--force", "--no-report").status == 0
    table, grown = pd.read_csv(folder / "trajectory.csv"), np.exp([1.4, 0.7])
    assert list(table) == ["time", "'-I", "max(I, 3)"]
    np.testing.assert_allclose(table.T, [[2, 1], -grown, [grown[0], 3]], rtol=1e-5)
    assert not (folder / "figures").exists()


def test_a_solution_that_stops_early_gives_status_1(write, cli):
    write("m.toml", '[equations]\nx = "x^2"\n[initial]\nx = 1')
    done = cli("simulate", "m.toml", "--end", 1.2, "--points", 3, "--no-report", "--out", "out")
    assert (done.status, "blows up" in done.err) == (1, True)
    np.testing.assert_allclose(pd.read_csv("out/trajectory.csv")["x"], [1, 2.5, np.nan], rtol=1e-4)
    assert Path("out/trajectory.csv").read_text().endswith("\n1.2,\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--end", 0], "Give a time above 0"),
        (["--end", "inf"], "not a number"),
        (["--points", 1], "points is 1"),
        (["--times", "1,2", "--end", 3], "Keep one"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, options, words):
    done = cli("simulate", "sir", *options)
    assert (done.status, words in done.err, list(Path().iterdir())) == (2, True, [])


def test_the_key_follows_every_setting(decay):
    model = decay()
    settings = [{}, {"end": 2}, {"points": 4}, {"times": [1, 0]}, {"times": [0, 1]}, {"columns": "2*I"}]
    settings += [{"rtol": 1e-8}, {"atol": 1e-8}]
    assert len({COMMANDS["simulate"].plan(model, **each).record.key for each in settings}) == len(settings)


@pytest.mark.parametrize("name", [name for name in built_in_files() if name != "ishigami"])
def test_the_built_in_models_solve_with_no_visible_error(name):
    study = uqpipe.simulate(name)
    assert study.table.notna().all(axis=None)
    assert not [text for text in study.warnings if "tighter" in text]


def test_the_figure_shows_a_peak_that_falls_between_the_rows():
    figure = uqpipe.simulate("sir", points=2).plot()
    assert [axes.get_title() for axes in figure.axes] == ["$S$", "$I$", "$R$", "All together"]
    peak = uqpipe.load_model("sir").evaluate({"beta": 0.3}, "peak_infected").iloc[0, 0]
    assert figure.axes[1].lines[0].get_ydata().max() == pytest.approx(peak, rel=1e-3)


def test_curves_of_very_different_sizes_share_no_panel_and_families_do(ode):
    sizes = ode({"big": "-big", "small": "-small"}, {"big": 1e9, "small": 1e-9}, {})
    tops = [axes.get_ylim()[1] for axes in uqpipe.simulate(sizes).plot().axes]
    assert tops == pytest.approx([1e9, 1e-9], rel=0.1, abs=0)
    names = [f"{stem}_{k}" for stem in "SIR" for k in range(6)]
    many = ode({name: f"-{name}" for name in names}, dict.fromkeys(names, 1), {})
    panels = {axes.get_title(): len(axes.lines) for axes in uqpipe.simulate(many).plot().axes}
    assert panels == {"$S$": 6, "$I$": 6, "$R$": 6}


def test_it_is_a_job_of_a_batch(decay, write, cli):
    decay()
    write(
        "flow.toml",
        """
        [defaults]
        command = "simulate"
        model = "decay.toml"
        report = false
        [jobs.grid]
        columns = "I, min(I, 2)"
        matrix.end = [2, 4]
        [jobs.chosen]
        matrix.times = [[3, 0.5], "1e-5, 3"]
        set = { beta = 0.5 }
        rtol = 1e-9
        [[assert]]
        job = "chosen"
        where = { time = 3 }
        column = "I"
        equals = 0.049787068
        tolerance = 1e-8
        """,
    )
    done = cli("batch", "flow.toml")
    assert done.status == 0, done.err
    last = pd.read_csv("results/flow/grid-end_4/trajectory.csv").iloc[-1]
    assert dict(last) == pytest.approx({"time": 4, "I": np.exp(2.8), "min(I, 2)": 2}, rel=1e-5)
    assert cli("batch", "flow.toml").out.count("skipped (up to date)") == 4


def test_a_long_unit_of_time_is_cut_inside_its_brackets(ode):
    model = ode({"x": "-x"}, {"x": 1}, {}, unit="days since the first reported case")
    assert uqpipe.simulate(model).plot().axes[0].get_xlabel() == "Time (days since the first)"
