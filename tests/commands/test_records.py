"""A command's record gives its function, its command line and its job, and tells the truth of its tables."""

import inspect
import json
import re
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import uqpipe
from uqpipe._batch.schema import _TYPES, KINDS, job_options
from uqpipe._cli.commands import command_line
from uqpipe._commands.declaring import command
from uqpipe._commands.plan import plan_for
from uqpipe._commands.record import COMMANDS, Headings, Kind, Option
from uqpipe._commands.setup import prepare

# A state and parameters with the names of the tables' own columns, a group, and rows that fail.
MODEL = """
ranges = "odd.csv"
[equations]
S = "0.1 - 0.1*S - row*S*b"
b = "row*S*b - baseline*b - time*b"
[initial]
S = 0.9
b = 0.1
[time]
end = 4
points = 3
[r0]
infected = ["b"]
new_infections = { b = "row*S*b" }
[outputs]
curve = "series(b)"
root = "sqrt(scenario - 0.04)*row"
cost = "at(b, 2)*scenario"
[control]
bounds = { time = [0, 1] }
minimise = "integral(b*baseline + time^2)"
cost = "integral(time^2)"
harm = "cost"
[[published]]
quantity = "harm"
strategy = "time"
against = "none"
value = "-"
[scenarios.halved]
row = "row/2"
[[published]]
source = "1"
quantity = "R0"
value = "2.0"
[[published]]
quantity = "R0"
value = "-"
set = { row = 1 }
versus = { row = 2 }
"""
TABLE = "parameter,baseline,low,high,group\nrow,2,0.5,3,rates\nbaseline,1,0.9,1.1,rates\nscenario,0.5,0,1,"
ALL = "local,prcc,sobol,morris,efast,pawn,delta"
CASES = {
    "sample-and-run": {"methods": ALL, "samples": 256, "second_order": True},
    "analyze": {"data": "data.csv", "outputs": "y", "methods": "prcc,pawn"},
    "simulate": {"columns": ["b", "-S"], "times": [3, 1]},
    "reproduce": {},
    "equilibria": {"along": "row"},
    "scenarios": {"samples": 40},
    "control": {"samples": 40},
    "reduce": {"fast": "S", "along": "row", "samples": 40},
    "sweep": {"vary": "baseline=1:4", "points": 4, "samples": 40},
}


@pytest.fixture
def arguments(write):
    write("odd.csv", TABLE)
    write("data.csv", "a,b,y\n" + "".join(f"{k},{k * 7 % 13},{k * k + k % 3}\n" for k in range(60)))
    model = write("odd.toml", MODEL)
    return lambda name: {"model": model, "models": model, **CASES[name]}


def function_of(name):
    return getattr(uqpipe, COMMANDS[name].plan.__name__)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_three_ways_in_take_the_same_options(name, cli):
    keywords = set(inspect.signature(function_of(name)).parameters)
    flags = {
        each.replace("-", "_") for each in re.findall(r"(?m)^  --(?:no-)?([\w-]+)", cli(name, "--help").out)
    }
    assert flags - {"help"} == keywords - {"model", "models", "folder"}
    assert set(job_options(COMMANDS[name])) >= keywords - {"jobs", "scheduler", "out", "force", "report"}


def test_a_key_has_one_form_in_a_workflow():
    for record in COMMANDS.values():
        assert all(_TYPES[option.kind] == _TYPES[KINDS[key]] for key, option in job_options(record).items())


@pytest.mark.parametrize("name", CASES)
def test_a_plan_foresees_its_tables_and_they_read_back_exactly(name, arguments):
    record = COMMANDS[name]
    given = {key: value for key, value in arguments(name).items() if key in record.options}
    plan, found = record.planned(given), function_of(name)(**given)
    again = uqpipe.load_result(found.save("kept", report=False))
    assert (type(again), list(again.tables), repr(again)) == (type(found), list(record.tables), repr(found))
    for title, table in found.tables.items():
        columns = {*record.tables[title].columns, *plan.columns.get(title, ())}
        assert set(record.tables[title].columns) <= set(table) <= columns, title
        for column in plan.values.keys() & set(record.tables[title].texts.split()):
            parts = {part for cell in table[column] for part in cell.split(":") if part}
            assert parts <= set(plan.values[column]), (title, column)
        assert again.tables[title].astype(object).where(lambda x: x.notna(), None).to_dict("list") == (
            table.astype(object).where(lambda x: x.notna(), None).to_dict("list")
        ), title


def test_one_declaration_makes_a_whole_command(arguments, monkeypatch):
    monkeypatch.setitem(COMMANDS, "baselines", None)
    tables = {"baselines": Headings("parameter", "value")}

    @command("baselines", tables=tables, options={"factor": Option(Kind.FLOAT, "Multiply by this.")})
    def baselines(model, *, factor=1.0, out=None, force=False, report=True):
        """List the baselines."""
        setup = prepare(model)
        table = pd.DataFrame(
            [(name, factor * x) for name, x in setup.ranges.baseline.items()], columns=["parameter", "value"]
        )
        return plan_for(
            "baselines", [setup], {"factor": factor}, lambda plan, _: plan.finished({"baselines": table})
        )

    assert list(baselines("odd.toml", factor=2).table["value"]) == [4, 2, 1, 0]
    app = typer.Typer()
    app.command()(command_line(COMMANDS["baselines"]))
    assert CliRunner().invoke(app, ["odd.toml", "--factor", "3"]).exit_code == 0
    assert list(uqpipe.load_result("results/odd-baselines").table["value"]) == [6, 3, 1.5, 0]


def test_a_design_and_its_analysis_are_jobs_too(write, cli):
    write("flows/t.csv", "parameter,low,high\na,0,1\nb,0,1")
    flow = 'out = "out"\n[defaults]\nseed = 1\nreport = false\n'
    flow += '[jobs.draw]\ncommand = "sample"\nranges = "t.csv"\nsamples = 64\n'
    assert cli("batch", write("flows/w.toml", flow)).status == 0
    design = pd.read_csv("flows/out/draw/design.csv")
    design.assign(y=design["a"] + design["b"] ** 2 / 9).to_csv("flows/y.csv", index=False)
    flow += '[jobs.back]\ncommand = "analyze"\nfolder = "out/draw"\nresults = "y.csv"\n'
    flow += '[[assert]]\njob = "back"\nwhere = { method = "sobol_total", parameter = "a" }\nmin = 0.8\n'
    assert [cli("batch", write("flows/w.toml", flow)).status for _ in range(2)] == [0, 0]
    assert [job["status"] for job in json.loads(Path("flows/out/summary.json").read_text())["jobs"]] == [
        "skipped"
    ] * 2
    design.assign(y=design["b"] + design["a"] ** 2 / 9).to_csv("flows/y.csv", index=False)
    done = cli("batch", "flows/w.toml")
    assert (done.status, "back: running (the data changed)" in done.out) == (1, True)
    assert "give its outputs to `uqpipe analyze`" in cli("report", "flows/out/draw").err
