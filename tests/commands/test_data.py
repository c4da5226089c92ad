"""Tables of data that are no plain sample: repeated rows, counters and correlated inputs."""

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._analysis.sample import Sample
from uqpipe._inputs.designs import data_design
from uqpipe._report.methods import methods_paragraph
from uqpipe._report.view import RunView


def table(rows, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((rows, 3)), columns=["a", "b", "idle"])


def replicated(seed=0):
    data = pd.concat([table(50, seed)] * 20, ignore_index=True)
    return data.assign(y=np.exp(3 * data.a) * data.b + np.random.default_rng(seed).normal(0, 0.1, 1000))


def notices(result):
    return " ".join(result._data.record.notices)


def inputs_of(result):
    return list(result._data.sample("in"))


def test_repeated_rows_give_the_indices_of_their_means_and_the_summary_of_them_all():
    data = replicated()
    data.loc[3, "y"] = np.nan
    means = data.groupby(["a", "b", "idle"], sort=False).mean().reset_index()
    numbered = data.assign(replicate=np.repeat(range(20), 50))
    found, expected = (uqpipe.analyze(data=d, outputs="y", methods="prcc,pawn") for d in (numbered, means))
    pd.testing.assert_frame_equal(found.indices, expected.indices)
    assert "The 1,000 rows repeat 50 sets of inputs. For prcc and pawn" in notices(found)
    paragraph = "".join(part for part in methods_paragraph(RunView(found._data)) if isinstance(part, str))
    assert "For PRCC and PAWN, the outputs of rows with equal inputs were averaged." in paragraph
    assert "averaged" not in notices(expected)
    assert list(found.uncertainty.loc[0, ["n", "failed", "sd"]]) == [999, 1, pytest.approx(data.y.std())]


def test_repeats_do_not_make_an_idle_input_significant():
    results = (uqpipe.analyze(data=replicated(seed), outputs="y") for seed in range(30))
    # 1.5 are expected. Without averaging there are over 20.
    assert sum(result.indices.set_index("parameter").at["idle", "p_value"] < 0.05 for result in results) <= 8


def test_failures_among_repeats_still_withhold_the_indices():
    data = replicated()
    data.loc[:99, "y"] = np.nan
    found = uqpipe.analyze(data=data, outputs="y").indices
    assert set(found["note"]) == {"withheld: 100 of 1000 evaluations failed"}


def test_a_few_switches_in_every_combination_keep_all_their_rows():
    data = (table(400) > 0.5).astype(int)[["a", "idle"]]
    result = uqpipe.analyze(data=data.assign(y=data.a + table(400, 1).b), outputs="y")
    assert result.indices["value"][0] > 0.8
    assert "every row is used" in notices(result)


@pytest.mark.parametrize("name", ["No", "NR", "index", "id", "sample"])
def test_real_numbers_are_an_input_whatever_their_name(name):
    data = table(60).rename(columns={"a": name})
    assert name in inputs_of(uqpipe.analyze(data=data.assign(y=data[name]), outputs="y"))


@pytest.mark.parametrize(
    ("name", "values", "kept"),
    [
        ("No", np.arange(1000, 7000, 100), True),
        ("NR", np.arange(60) % 5, True),
        ("No", np.arange(60, 0, -1), False),
        ("index", np.arange(0, 120, 2), False),
        ("run_id", np.arange(60) + 5000, False),
        ("run_id", [f"r{i}" for i in range(60)], False),
    ],
)
def test_whole_numbers_are_left_out_only_if_they_count_the_rows_and_then_are_named(name, values, kept):
    result = uqpipe.analyze(data=table(60).eval("y = a + b").assign(**{name: values}), outputs="y")
    assert (name in inputs_of(result), f"left out: {name}." in notices(result)) == (kept, not kept)


def test_row_names_and_columns_that_were_not_asked_for_are_named(tmp_path):
    table(60).eval("y = a + b").to_csv(tmp_path / "t.csv")
    assert "left out: row names." in notices(uqpipe.analyze(data=tmp_path / "t.csv", outputs="y"))
    result = uqpipe.analyze(data=tmp_path / "t.csv", outputs="y", inputs="a,b")
    assert "left out: row names, idle." in notices(result)


@pytest.mark.parametrize(
    "echo", ["a + idle", "-a + 2*idle", "(a - 0.5)**2 + idle/10", "(a - 0.5)*(idle - 0.5)"]
)
def test_correlated_inputs_are_pointed_out(echo):
    data = table(500).eval(f"idle = {echo}").eval("y = a + b/4")
    result = uqpipe.analyze(data=data, outputs="y", methods="pawn")
    assert list(result.indices["note"].str.contains("correlated")) == [True, False, True, False]
    assert sum("correlated: a with idle. PAWN and delta credit" in text for text in result.warnings) == 1
    assert "correlated: a with idle." in notices(uqpipe.analyze(data=data, outputs="y"))


@pytest.mark.parametrize(("rows", "columns"), [(5, 2), (12, 8), (50, 40), (300, 20), (5000, 6)])
def test_independent_inputs_are_not(rows, columns):
    for seed in range(10):
        x = np.random.default_rng(seed).lognormal(size=(rows, columns))
        x[:, ::2] = x[:, ::2] > 6
        assert Sample(data_design([f"x{i}" for i in range(columns)], x), 0).correlated == []
