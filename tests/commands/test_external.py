"""Models that run elsewhere, and tables of data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe

TABLE = "parameter,baseline,low,high\nbeta,0.3,0.2,0.5\ngamma,0.1,0.05,0.15\nI0,0.01,,\n"
FUNCTION = """
from scipy.integrate import odeint

def sir(beta, gamma, I0):
    rates = lambda y, t: [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]]
    S, I = odeint(rates, [1 - I0, I0], [0, 20, 40], rtol=1e-10, atol=1e-12).T
    return {"left": S[-1], "early": I[1]}
"""


@pytest.fixture
def design(write, cli):
    """The rows that `sample` hands out, with the output y = beta/gamma."""
    assert cli("sample", "--ranges", write("t.csv", TABLE), "--samples", 64, "--out", "d").status == 0
    return pd.read_csv("d/design.csv").eval("y = beta/gamma")


def test_one_sir_gives_the_same_indices_three_ways(ode, write):
    table, options = write("t.csv", TABLE), {"methods": "prcc,sobol", "samples": 128}
    equations = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}
    model = ode(equations, {"S": "1 - I0", "I": "I0"}, {"left": "final(S)", "early": "at(I, 20)"}, end=40)
    from_file = uqpipe.run(model, table, **options).indices
    function = f"{write('sir.py', FUNCTION)}:sir"
    from_function = uqpipe.run(function, table, **options).indices
    rows = uqpipe.sample(table, "design", **options).set_index("run_id")
    uqpipe.load_model(function).evaluate(rows).sample(frac=1, random_state=0).to_csv("back.csv")
    from_elsewhere = uqpipe.analyze("design", results="back.csv").indices
    assert len(from_file) >= 12
    for other in (from_function, from_elsewhere):
        keys, numbers = ["output", "method", "parameter"], ["value", "low", "high"]
        assert other[keys].equals(from_file[keys])
        np.testing.assert_allclose(other[numbers], from_file[numbers], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_results_come_back_as_messy_as_any_table(design, cli, options):
    expected = uqpipe.analyze("d", results=design).indices
    design[["y", "run_id"]][::-1].to_csv("back.csv", index=False, **options)
    assert cli("analyze", "d", "--results", "back.csv", "--no-report").status == 0
    np.testing.assert_allclose(pd.read_csv("d/indices.csv")["value"], expected["value"], rtol=1e-12)
    assert Path("d/design.csv").exists()


def test_missing_repeated_and_foreign_ids_are_named_together(design, cli):
    ids = design["run_id"].copy()
    design.loc[[3, 4], "run_id"] = ids[0], "r000000-5"
    design.to_csv("back.csv", index=False)
    done = cli("analyze", "d", "--results", "back.csv")
    assert done.status == 2
    assert f"2 missing id(s): {ids[3]}, {ids[4]}" in done.err
    assert f"1 repeated id(s): {ids[0]} (lines 2 and 5)" in done.err
    assert '1 foreign id(s): "r000000-5" (line 6)' in done.err


def test_ids_that_were_sorted_apart_from_their_rows_are_noticed(design):
    with pytest.raises(uqpipe.InputError, match="ids and rows were kept together"):
        uqpipe.analyze("d", results=design.assign(run_id=sorted(design["run_id"])))


def test_a_design_cannot_be_analysed_as_another_kind(design):
    with pytest.raises(uqpipe.InputError, match="was drawn for prcc, sobol, and morris needs"):
        uqpipe.analyze("d", results=design, methods="morris")


def test_a_design_whose_table_was_edited_is_refused(design):
    copy = Path("d/inputs/ranges.csv")
    copy.write_text(copy.read_text().replace("0.15", "0.25"))
    with pytest.raises(uqpipe.InputError, match="cannot be had again"):
        uqpipe.analyze("d", results=design)


def test_columns_with_times_make_a_series(design):
    found = uqpipe.analyze("d", results=design.assign(**{"z[10]": design["beta"], "z[2.5]": design["gamma"]}))
    rows = found.indices.query("output == 'z' and method == 'prcc' and parameter == 'beta'")
    assert rows["time"].tolist() == [2.5, 10]
    assert rows["value"].iloc[1] == 1


def test_the_rows_kept_for_figures_are_a_fair_sample_of_a_long_sorted_table():
    x = np.linspace(0, 1, 50_000)
    kept = uqpipe.analyze(data=pd.DataFrame({"x": x, "y": 2 * x}), outputs="y")._data
    assert kept.sample("in")["x"].mean() == pytest.approx(0.5, abs=0.01)
    assert kept.sample("out")["y"].equals(2 * kept.sample("in")["x"])


def test_any_data_gives_prcc_and_says_why_not_sobol(design, cli):
    design[:64].drop(columns="I0").to_csv("data.csv", index=False)
    done = cli("analyze", "--data", "data.csv", "--outputs", "y", "--no-report")
    assert done.status == 0
    assert "no Sobol indices" in done.err
    found = pd.read_csv("results/data/indices.csv").set_index(["method", "parameter"])["value"]
    expected = uqpipe.analyze("d", results=design).indices.set_index(["method", "parameter"])["value"]
    assert found["prcc", "gamma"] == pytest.approx(expected["prcc", "gamma"], abs=2e-3)
    refused = cli("analyze", "--data", "data.csv", "--outputs", "y", "--methods", "sobol")
    assert refused.status == 2
    assert "only a design made for them" in refused.err
