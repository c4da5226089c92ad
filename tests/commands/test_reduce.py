"""`uqpipe reduce` on the endemic malaria model, against errors found with Radau and with CVODES."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import uqpipe
from uqpipe._catalogue import built_in_files, built_in_tables
from uqpipe._commands.record import COMMANDS

# For (beta, gamma, theta), a row for each eps from 0.1 down to 0.0001: sh, ih, iv, and iv by the layer alone.
ERRORS = {
    (15, 0.4, 110): [
        (1.049e-2, 1.047e-2, 1.953e-3, 7.41e-3),
        (1.160e-3, 1.159e-3, 1.956e-4, 7.42e-3),
        (1.179e-4, 1.178e-4, 1.956e-5, 7.42e-3),
        (1.181e-5, 1.181e-5, 1.956e-6, 7.42e-3),
    ],
    (0.4, 40, 110): [
        (1.801e-2, 1.626e-3, 0.3100, 0.967),
        (1.700e-3, 2.258e-4, 4.537e-2, 0.982),
        (3.318e-4, 2.305e-5, 4.680e-3, 0.982),
        (3.568e-5, 2.308e-6, 4.693e-4, 0.982),
    ],
    (0.01, 0.6, 0.3): [
        (3.224e-5, 2.534e-5, 1.224e-2, 0.130),
        (3.138e-6, 2.470e-6, 1.508e-3, 0.130),
        (3.126e-7, 2.461e-7, 1.566e-4, 0.130),
        (3.125e-8, 2.460e-8, 1.575e-5, 0.130),
    ],
}
ENDEMIC = {"model": "malaria-endemic", "fast": "iv"}
# Where k < 0, the steady state of y repels.
DECAY = """
ranges = "decay.csv"
[equations]
x = "-x"
y = "k*(x - y)"
[initial]
x = 1
y = 1
[time]
end = 2
"""


@pytest.fixture(scope="module")
def study():
    return uqpipe.reduce(**ENDEMIC, along="eps", samples=32, jobs=1)


@pytest.mark.parametrize("values", ERRORS)
def test_the_errors_are_those_of_two_other_solvers(values):
    fixed = dict(zip(("beta", "gamma", "theta"), values, strict=True)) | {"eps": 0.1}
    found = uqpipe.reduce(**ENDEMIC, samples=0, set=fixed, along="eps=0.0001:0.1")
    table = found.tables["convergence"].set_index("value")
    for eps, expected in zip((0.1, 0.01, 0.001, 0.0001), ERRORS[values], strict=True):
        rows = table.loc[eps]
        assert list(rows["composite"]) == approx(expected[:3], rel=1e-3, abs=0)
        assert rows["inner"].iloc[2] == approx(expected[3], rel=4e-3)
    assert list(found.table["baseline"]) == approx(ERRORS[values][0][:3], rel=1e-3)
    assert list(found.table["order"]) == approx([1, 1, 1], abs=0.02)
    assert any("iv is not fast enough" in text for text in found.warnings) == (values[1] != 0.4)


def test_the_equilibria_and_the_threshold_are_kept(study):
    assert study.tables["formulas"].to_numpy().tolist() == [["iv", "theta*ih/(theta*ih + delta)"]]
    assert study.table["outer"][2] == approx(55 / 56 - 0.1)
    equilibria = study.tables["equilibria"][["kind", "fate", "reduced"]].to_numpy().tolist()
    assert equilibria == [["disease-free", "kept", "unstable"], ["endemic", "kept", "stable"]]
    baseline, threshold = study.tables["threshold"].itertuples()
    assert (baseline.full**2, baseline.reduced) == approx([15 * 110 / 1.4] * 2)
    assert (threshold.parameter, threshold.value, threshold.reduced) == ("theta", approx(1.4 / 15), approx(1))


def test_the_inner_solution_alone_is_the_one_claim_that_fails(study):
    table = study.tables["comparison"].set_index("quantity")
    assert list(table.index[table["verdict"] != "reproduced"]) == ["inner_error(iv)"]
    found = table.loc[["outer_error(sh)", "composite_error(iv)", "inner_error(iv)"], "as_stated"]
    assert list(found) == approx([1.179e-4, 1.956e-5, 7.42e-3], rel=1e-3)


def test_verdicts_follow_the_model_and_a_faulty_claim_is_refused(write):
    text, table = (
        built_in_files()["malaria-endemic"].read_text("utf-8"),
        built_in_tables() / "malaria-endemic.csv",
    )
    slower = write("slower.toml", text.replace("delta*iv)/eps", "delta*iv)/(100*eps)"))
    verdicts = uqpipe.reduce(slower, table, fast="iv", samples=0).tables["comparison"]["verdict"]
    assert list(verdicts[:3]) == ["not reproduced"] * 3
    with pytest.raises(uqpipe.InputError, match=r'(?s)"ivv", which is not a state.*Did you mean "iv"'):
        uqpipe.reduce(
            write("odd.toml", text.replace("inner_error(iv)", "inner_error(ivv)")), table, fast="iv"
        )


def test_the_reduced_model_is_saved_and_outlives_a_move_and_a_new_report(study, cli):
    shutil.move(study.save("first", report=False), "second")
    assert cli("report", "second").status == 0
    assert {path.stem for path in Path("second/figures").glob("*.png")} >= set(study.figures)
    again = uqpipe.load_result("second")
    file = again.save("third", report=False) / "reduced.toml"
    assert file.read_bytes() == Path("second/reduced.toml").read_bytes()
    at_one = uqpipe.simulate(file, times=[1], columns="sh,ih,iv", rtol=1e-10).table.iloc[0, 1:]
    assert list(at_one) == approx([0.0632147463, 0.7381178827, 0.9878335089], abs=1e-9)
    assert "eps" not in uqpipe.load_ranges("third/reduced.csv").names
    plan = COMMANDS["reduce"].planned(ENDEMIC | {"samples": 32})
    for name, table in study.tables.items():
        assert set(table) <= {*COMMANDS["reduce"].tables[name].columns, *plan.columns.get(name, ())}
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False, check_index_type=False)
    file.write_text(file.read_text().replace("0.5", "0.6"))
    with pytest.raises(uqpipe.InputError, match=r"reduced\.toml is not as uqpipe wrote it"):
        uqpipe.load_result("third")


def test_the_curves_resolve_the_layer(study):
    rows = study.tables["curves"].query("state == 'iv' and time < 1e-4")
    assert len(rows) > 50
    assert list(rows["inner"]) == approx(55 / 56 + (0.1 - 55 / 56) * np.exp(-56_000 * rows["time"]), rel=1e-8)


def test_quantiles_over_the_ranges_match_the_closed_form(write):
    write("decay.csv", "parameter,baseline,low,high\nk,100,50,150")
    row = uqpipe.reduce(write("decay.toml", DECAY), fast="y", samples=400, jobs=1).table.iloc[1]
    # y − x = (exp(−t) − exp(−k·t))/(k − 1), whose peak is k^(−k/(k − 1)).
    exact = [k ** (-k / (k - 1)) for k in (100, 100, 52.5)]
    assert list(row[["baseline", "median", "q975"]]) == approx(exact, rel=5e-3)
    assert row["baseline"] == approx(exact[0], rel=1e-6)


def test_samples_that_do_not_attract_are_listed_and_withhold_the_quantiles(write, cli):
    write("decay.csv", "parameter,baseline,low,high\nk,100,-50,150")
    command = [
        "reduce",
        write("decay.toml", DECAY),
        "--fast",
        "y",
        "--samples",
        20,
        "--no-report",
        "--out",
        "o",
    ]
    assert cli(*command).status == 1
    errors, failures = pd.read_csv("o/errors.csv"), pd.read_csv("o/failures.csv")
    assert (errors["failed"][0], errors["median"].isna().all(), (failures["k"] < 0).all()) == (5, True, True)
    assert set(failures["reason"]) == {"the quasi-steady state does not attract"}
    assert cli(*command, "--allow-failures", "--force").status == 0
    assert pd.read_csv("o/errors.csv")["median"].notna().all()


def test_it_is_a_job(write, cli):
    flow = """
    out = "out"
    [jobs.qssa]
    command = "reduce"
    model = "malaria-endemic"
    fast = ["iv"]
    samples = 0
    report = false
    [[assert]]
    job = "qssa"
    where = { state = "iv" }
    equals = 1.956e-5
    tolerance = 2e-8
    """
    assert [cli("batch", write("w.toml", flow)).status for _ in range(2)] == [0, 0]
    assert json.loads(Path("out/summary.json").read_text())["jobs"][0]["status"] == "skipped"
    slower = flow.replace("samples = 0", "samples = 0\n    set = { eps = 0.01 }")
    assert cli("batch", write("w.toml", slower)).status == 1
    assert '"table": "errors"' in Path("out/summary.json").read_text()
    assert Path("out/qssa/reduced.toml").is_file()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fast": "Iv"}, 'not a state of malaria-endemic.toml. Did you mean "iv"'),
        ({"fast": ""}, "names 0 states"),
        ({"fast": 3}, "Give the names"),
        ({"fast": "sh,ih,iv"}, "Leave at least one state slow"),
        ({"along": "eps=0:1"}, "Start above 0"),
        ({"model": lambda a: a}, "needs a model file"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(uqpipe.InputError, match=words):
        uqpipe.reduce(**ENDEMIC | options)


def test_vectors_that_bite_by_frequency_keep_both_equilibria_and_square_r0():
    found = uqpipe.reduce("malaria-awareness", fast="Sm,Im", samples=0).tables
    assert found["equilibria"][["kind", "fate"]].to_numpy().tolist() == [
        ["disease-free", "kept"],
        ["endemic", "kept"],
    ]
    assert list(found["threshold"]["reduced"]) == approx([2.73664293**2, 1])
