import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import uqpipe

# By CasADi's collocation and by a forward-backward sweep: the objective, cases, cost, final Ih and ACER.
AWARENESS = {
    "none": (3487.856, 371.313, 0, 78.640, np.nan),
    "c1": (3104.761, 318.083, 148.78, 72.486, 2.795),
    "c2": (1306.383, 46.173, 1036.78, 28.484, 3.189),
    "c3": (1210.813, 297.798, 417.72, 22.938, 5.682),
    "c1+c2": (1062.248, 41.760, 757.86, 21.957, 2.300),
    "c1+c3": (986.579, 168.822, 538.78, 14.541, 2.661),
    "c2+c3": (863.634, 38.749, 738.70, 15.245, 2.221),
    "c1+c2+c3": (619.778, 29.864, 500.57, 9.324, 1.466),
}
ALL_THREE = {
    "c1": [0.4975, 0.4249, 0.3093, 0.2765, 0.2288, 0.1603],
    "c2": [0.7160, 0.5433, 0.3504, 0.2795, 0.1972, 0.1486],
    "c3": [0.3869, 0.3557, 0.3033, 0.2523, 0.1789, 0.1299],
}
# Alone, u is a/2 throughout and v is b/2. Under those the objective is a straight line in the parameters.
TWO_WAYS = """
title = "<b>$5 & 10%_"
ranges = "two.csv"
equations = { x = "-a*u - b*v" }
initial = { x = 3 }
outputs = { left = "final(x)" }
time = { end = 1 }

[control]
caveat = "Made up: <i>$x^$ & 100%."
bounds = { u = [0, 2], v = [0, "top"] }
minimise = "left + integral(u^2 + v^2)"
cost = "integral(u^2 + v^2)"
harm = "left"
"""


@pytest.fixture
def two_ways(write):
    write("two.csv", "parameter,baseline,low,high\na,1,0,2\nb,1.2,1,1.4\ntop,2,1,3\nu,0.7,0,1\n")
    return write("two.toml", TWO_WAYS)


def test_the_awareness_model_has_its_reference_values_and_verdicts():
    study = uqpipe.control("malaria-awareness", strategies="all")
    table, curves = study.table.set_index("strategy"), study.tables["controls"].set_index("strategy")
    objective, cases, cost, last, acer = np.array(list(AWARENESS.values())).T
    assert (list(table.index), study.warnings) == (list(AWARENESS), ())
    assert list(table["objective"]) == approx(objective, rel=1e-6)
    found = [table["cases"], table["cost"], curves.query("time == 30")["Ih"], table["averted"], table["acer"]]
    assert np.array(found) == approx(
        np.array([cases, cost, last, cases[0] - cases, acer]), rel=3e-4, nan_ok=True
    )
    assert table["icer"].dropna().to_dict() == approx({"c1+c2+c3": 1.466}, rel=1e-3)
    assert list(table["dominance"]) == [
        "",
        "extended",
        "strong",
        "extended",
        "strong",
        "strong",
        "strong",
        "",
    ]
    best = curves.loc["c1+c2+c3"]
    for name, values in ALL_THREE.items():
        assert np.interp([1, 2, 5, 10, 20, 25], best["time"], best[name]) == approx(values, abs=1e-3)
    assert not curves.loc["c2", ["c1", "c3"]].any(axis=None)
    arcs = study.tables["arcs"].query("strategy == 'c1+c2+c3' and control == 'c2' and kind == 'upper'")
    assert arcs["end"].item() == approx(0.60, abs=0.01)
    claims = study.tables["comparison"]
    assert "".join("yn"[x != "reproduced"] for x in claims["verdict"]) == "ynnyyynnyn"
    assert claims["note"].str.contains("our reconstruction").all()


def test_claims_are_checked_only_for_the_strategies_and_values_that_they_are_about():
    some = uqpipe.control("malaria-awareness", strategies="c3").tables["comparison"]
    assert list(some["quantity"]) == ["mean(Rh) under c3, less that under none"]
    assert "comparison" not in uqpipe.control("malaria-awareness", strategies="none", set={"mu": 0.06}).tables


def test_each_schedule_is_held_fixed_over_the_ranges(two_ways):
    study = uqpipe.control(two_ways, strategies="u,v", samples=1000)
    table, prcc = study.tables["robustness"].set_index("strategy"), study.tables["prcc"]
    assert list(table["baseline"]) == approx([3, 2.75, 2.64], rel=1e-5)
    assert list(table.loc["u", ["q025", "q975"]]) == approx([3.25 - 1.95 / 2, 3.25 - 0.05 / 2], abs=2e-3)
    # u wins where 3.25 - a/2 < 3.36 - 0.6*b.
    assert list(table["p_best"]) == approx([0, 0.39, 0.61], abs=0.01)
    assert set(prcc["parameter"]) == {"a", "b", "(dummy)"}
    found = prcc.set_index(["strategy", "quantity", "parameter"])["value"]
    assert (found["u", "objective", "a"], found["v", "objective", "b"]) == approx((-1, -1))
    a, b = np.random.default_rng(0).uniform([0, 1], [2, 1.4], (20_000, 2)).T
    inverse = np.linalg.inv(stats.spearmanr(np.column_stack([a, b, a / 2 - 0.6 * b])).statistic)
    assert found["u", "lead", "b"] == approx(
        -inverse[1, 2] / np.sqrt(inverse[1, 1] * inverse[2, 2]), abs=0.02
    )


def test_there_is_no_change_from_a_reference_that_blows_up(write):
    text = 'equations = { x = "k*x^2 - u" }\ninitial = { x = 1 }\n[control]\nbounds = { u = [0, 2] }\n'
    model = write("a.toml", text + 'minimise = "integral(x^2 + u^2)"\nend = 1.2')
    (row,) = uqpipe.control(model, {"k": (0.99, 1.01)}, samples=16).tables["robustness"].to_dict("records")
    assert (row["strategy"], row["median"] > 0) == ("u", True)
    assert np.isnan([row["change_baseline"], row["change_median"], row["relative_change"]]).all()


def test_a_folder_has_its_page_and_latex_and_opens_again(two_ways, cli):
    done = cli("control", two_ways, "--strategies", "v+u, u", "--samples", 16, "--out", "out", "--jobs", 1)
    assert done.status == 0, done.err
    assert "The objective is lowest under u+v: 2.39, against 3 with no control." in done.out
    study, page = uqpipe.load_result("out"), Path("out/report.html").read_text("utf-8")
    assert list(study.table["strategy"]) == ["none", "u+v", "u"]
    assert list(pd.read_csv("out/controls.csv")) == ["strategy", "time", "u", "v", "x"]
    assert list(study.table["dominated"]) == [False, False, True]
    assert {"schedules", "trajectories", "cost-effectiveness", "prcc"} <= set(study.figures)
    assert {path.stem for path in Path("out/figures").iterdir()} == set(study.figures)
    assert "<i>$x" not in page and "Made up: &lt;i&gt;$x^$ &amp; 100%." in page
    assert "Made up" in study.plot("schedules").get_suptitle()
    latex = Path("out/latex/equations.tex").read_text("utf-8")
    assert all(
        x in latex
        for x in ("Hamiltonian", r"\frac{\mathrm{d} \lambda_{x}}{\mathrm{d} t}", r"\operatorname{max}")
    )
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all"]
        assert subprocess.run(command, cwd="out/latex", capture_output=True).returncode == 0


def test_a_search_that_fails_exits_1_and_keeps_what_it_has(write, cli):
    text = 'equations = { x = "x^2 - u" }\ninitial = { x = 2 }\n[control]\nbounds = { u = [0, 1] }\n'
    done = cli(
        "control", write("a.toml", text + 'minimise = "integral(x^2)"\nend = 5'), "--out", "out", "--jobs", 1
    )
    assert done.status == 1
    assert "The strategy u did not converge" in done.err and "blows up near t = 0.5" in done.err
    assert list(uqpipe.load_result("out").table["converged"]) == [True, False]


def test_a_batch_checks_a_control_job_and_says_what_moved(two_ways, write, cli):
    job = '[jobs.best]\ncommand = "control"\nmodel = "two.toml"\nreport = false\n'
    write(
        "flow.toml",
        job + '[[assert]]\njob = "best"\nwhere = { strategy = "u+v" }\nequals = 2.39\ntolerance = 1e-5',
    )
    assert cli("batch", "flow.toml", "--out", "out").status == 0
    write("two.toml", TWO_WAYS.replace("x = 3", "x = 4"))
    assert cli("batch", "flow.toml", "--out", "out").status == 1
    assert '"table": "strategies"' in Path("out/summary.json").read_text("utf-8")
