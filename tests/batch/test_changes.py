from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._batch.changes import what_moved
from uqpipe._results.record import Record

ERROR = 0.01


def folder(path, values, method="sobol_first"):
    """`values` has a row for each parameter and a column for each time."""
    parameter, time = np.indices(np.shape(values)).reshape(2, -1)
    table = pd.DataFrame({"output": "y", "time": time, "method": method, "value": np.ravel(values)})
    margin = np.nan if method in ("elasticity", "pawn") else (1.96 if method == "prcc" else 2.365) * ERROR
    table = table.assign(parameter=[f"p{n}" for n in parameter], low=table.value - margin)
    path.mkdir(exist_ok=True)
    table.assign(high=table.value + margin).to_csv(path / "indices.csv", index=False)
    record = Record(command="sample-and-run", key="", files=("indices.csv",))
    (path / "run.json").write_text(record.model_dump_json())
    return path


@pytest.fixture
def between(tmp_path):
    return lambda old, new, **options: what_moved(
        folder(tmp_path / "old", old, **options), folder(tmp_path / "new", new, **options)
    )


def test_among_thousands_of_noisy_indices_only_a_true_change_is_reported(between):
    old, new = np.random.default_rng(0).normal(0.3, ERROR, (2, 50, 100))
    assert (np.abs(new - old) > 1.96 * np.sqrt(2) * ERROR).sum() > 200  # one test at a time would flag these
    assert between(old, new).moved == 0
    new[7, 40:43] += [0.15, 0.3, 0.15]
    changes = between(old, new)
    (move,) = changes.moves
    assert (changes.compared, move.row, move.points) == (5000, "y, sobol_first, p7, time = 41", 3)
    assert (move.before, move.after) == (old[7, 41], new[7, 41])


@pytest.mark.parametrize(("method", "point"), [("prcc", 2.744), ("sobol_first", 2.977)])
def test_a_single_index_is_held_to_a_test_at_the_one_percent_level(between, method, point):
    # The two-sided 1% points of Student's t with 31 and 14 degrees of freedom.
    edge = point * np.sqrt(2) * ERROR
    moved = [between([[0.3]], [[0.3 + k * edge]], method=method).moved for k in (0.95, 1.05, -1.05)]
    assert moved == [0, 1, 1]


def test_a_value_without_sampling_error_moves_when_it_passes_the_solvers(between):
    changes = between([[0.5], [0.5], [0]], [[0.5 + 1e-7], [0.501], [1e-9]], method="elasticity")
    assert [move.row for move in changes.moves] == ["y, elasticity, p1, time = 0"]


def test_an_estimate_without_an_interval_is_not_judged_unless_it_becomes_undefined(between):
    changes = between([[0.1], [0.2], [0.3]], [[0.9], [np.nan]], method="pawn")
    assert (changes.compared, changes.unmatched) == (1, 1)
    assert [(move.before, move.after) for move in changes.moves] == [(0.2, None)]


def test_previous_results_that_cannot_be_read_give_no_comparison(tmp_path):
    old, new = folder(tmp_path / "old", [[1]]), folder(tmp_path / "new", [[1]])
    (old / "indices.csv").write_text("my,own\n1,2\n")
    assert what_moved(old, new) is None


def test_another_seed_moves_nothing_and_a_wider_range_moves_what_it_should(batch, edit):
    batch("[jobs.a]")
    assert batch("[jobs.a]\nseed = 1").jobs["a"]["changes"]["moved"] == 0
    # The shares of the variance go from 0.8 and 0.2 to 0.2 and 0.8. The baseline and elasticities stay.
    edit("flows/line.csv", "b,0.5,0,1", "b,0.5,0,4")
    moves = {move["row"]: move for move in batch().jobs["a"]["changes"]["moves"]}
    shares = {f"y, sobol_{order}, {name}" for order in ("first", "total") for name in "ab"}
    assert shares | {"y"} <= moves.keys() <= shares | {"y", "y, prcc, a", "y, prcc, b"}
    assert (moves["y"]["column"], moves["y"]["after"]) == ("mean", pytest.approx(3, abs=0.01))
    assert "<td>y, sobol_first, a</td>" in Path("out/index.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["state", "strategy", "source", "dominance"])
def test_a_state_may_have_the_name_of_a_column_of_text_elsewhere(name, write):
    model = write("m.toml", f'[equations]\n{name} = "-k"\n[initial]\n{name} = 1\n[time]\nend = 2')
    for k in (1, 2):
        uqpipe.simulate(model, set={"k": k}, out=f"run{k}", report=False)
    (move,) = what_moved(Path("run1"), Path("run2")).moves
    assert (move.column, move.before, move.after) == (name, pytest.approx(-1), pytest.approx(-3))
