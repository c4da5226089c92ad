import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import uqpipe
from uqpipe._evaluation import fan_out
from uqpipe._ode.solver import trajectories
from uqpipe._ode.solver.trajectories import Trajectories

ISHIGAMI_VARIANCES = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0, 0.01 * np.pi**8 * 8 / 225])
SHARES = ISHIGAMI_VARIANCES / ISHIGAMI_VARIANCES.sum()
FIRST, TOTAL = SHARES[:3], SHARES[:3] + SHARES[3] * np.array([1, 0, 1])


@pytest.fixture
def solved_rows(monkeypatch):
    """The number of rows in each call of the solver."""
    counts, solve = [], Trajectories.solve

    def counting(self, values, rows, tolerance, **options):
        counts.append(rows)
        return solve(self, values, rows, tolerance, **options)

    monkeypatch.setattr(Trajectories, "solve", counting)
    return counts


def test_jobs_and_chunks_do_not_change_a_bit(monkeypatch):
    one = uqpipe.run("sir", samples=256, jobs=1)
    monkeypatch.setattr(fan_out, "_CHUNK_NUMBERS", 3000)
    two = uqpipe.run("sir", samples=256, jobs=2)
    assert_frame_equal(one.indices, two.indices, check_exact=True)
    assert_frame_equal(one.uncertainty, two.uncertainty, check_exact=True)
    assert not one.indices.equals(uqpipe.run("sir", samples=256, seed=1).indices)


def test_nothing_is_written_unless_asked_and_what_is_saved_loads_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = uqpipe.run("sir", samples=64)
    assert not list(tmp_path.iterdir())
    loaded = uqpipe.load_result(result.save("kept", report=False))
    for table in ("indices", "uncertainty", "convergence", "ranking"):
        assert_frame_equal(
            getattr(loaded, table), getattr(result, table), check_exact=True, check_dtype=False
        )
    header = (tmp_path / "kept/indices.csv").read_text().partition("\n")[0]
    assert header == "output,time,method,parameter,value,low,high,p_value,note,p_holm"


def test_the_global_generator_is_left_as_it_was():
    np.random.seed(5)
    expected = np.random.rand()
    np.random.seed(5)
    uqpipe.run("ishigami", methods="prcc,sobol,morris,efast,pawn,delta", samples=128)
    assert np.random.rand() == expected


def test_r0_solves_no_trajectory_but_those_of_its_check_on_the_trial_samples(solved_rows):
    uqpipe.run("malaria-bednets", outputs="R0", samples=256)
    assert len(solved_rows) == 1
    assert solved_rows[0] <= 128


def test_a_sobol_row_that_cannot_differ_is_not_solved(ode, solved_rows):
    model = ode({"x": "-a*x", "y": "b*x - c*y"}, {"x": 1, "y": 0}, {"last": "final(x)"}, end=1)
    ranges = dict.fromkeys("abc", (1, 2))
    totals = []
    for samples in (1024, 2048):
        solved_rows.clear()
        uqpipe.run(model, ranges, methods="sobol", samples=samples, jobs=1)
        totals.append(sum(solved_rows))
    assert totals[1] - totals[0] <= 3.05 * 1024


def test_precision_stops_by_itself_and_evaluates_no_point_twice(indices):
    seen = []

    def ishigami(x1, x2, x3):
        if np.size(x1) > 8:  # fewer are the checks of whether it takes arrays
            seen.append(np.column_stack([x1, x2, x3]))
        return {"y": np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)}

    ranges = dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi))
    result = uqpipe.run(ishigami, ranges, methods="prcc,sobol", precision=0.01, jobs=1)
    # The trial before the run comes first: 128 rows that are in no design, whole and in halves.
    points, counts = np.concatenate(seen)[2 * 128 :], result._data.record.counts
    assert len(np.unique(points, axis=0)) == len(points)
    assert len(points) == pytest.approx(sum(design.rows for design in counts.values()), rel=1e-3)
    assert 4096 < counts["sobol"].samples < 2**18
    assert (result.indices["high"] - result.indices["low"]).max() <= 0.02
    np.testing.assert_allclose(indices(result, "sobol_first", "y")["value"], FIRST, atol=0.01)
    np.testing.assert_allclose(indices(result, "sobol_total", "y")["value"], TOTAL, atol=0.01)


def test_precision_that_hits_its_cap_says_so():
    result = uqpipe.run("ishigami", precision=0.001, samples=256, max_samples=1024)
    assert "not reached: at 1,024 samples" in " ".join(result.warnings)


def test_set_fixes_and_spread_frees(indices):
    result = uqpipe.run("ishigami", methods="sobol", set={"x3": 0}, spread="10%", samples=256)
    assert set(indices(result, "sobol_total", "y").index) == {"x1", "x2", "a", "b"}
    assert indices(result, "sobol_total", "y")["value"]["b"] == 0


def test_a_local_run_writes_each_baseline():
    result = uqpipe.run("sir", methods="local", set={"beta": 0.4, "gamma": 0.2, "mu": 0.05})
    assert result.uncertainty["baseline"].notna().all()
    assert result.uncertainty["baseline"][0] == pytest.approx(1.6)


def test_a_conserved_total_has_no_indices(ode):
    equations = {"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}
    model = ode(equations, {"S": 0.99, "I": 0.01, "R": 0}, {"total": "final(S + I + R)"}, end=100)
    found = uqpipe.run(model, {"b": (0.2, 0.5), "g": (0.05, 0.1)}, methods="prcc,sobol", samples=64).indices
    assert found["value"].isna().all()
    assert found["note"].str.contains("constant").all()


@pytest.mark.parametrize(
    ("high", "flags", "status"), [(0.103, [], 0), (0.12, [], 1), (0.12, ["--allow-failures"], 0)]
)
def test_failures_are_counted_and_past_five_percent_withhold_indices(ode, write, cli, high, flags, status):
    ode({"x": "k*x^2", "y": "-c*y"}, {"x": 1, "y": 1}, {"z": "final(y + 1/x)"})
    table = write("t.csv", f"parameter,baseline,low,high\nk,0.05,0,{high}\nc,0.1,0,0.2\n")
    done = cli("sample-and-run", "model.toml", "--ranges", table, "--samples", 128, "--no-report", *flags)
    assert done.status == status
    assert "the solution blows up" in done.err
    failures, summary = (
        pd.read_csv("results/model/failures.csv"),
        pd.read_csv("results/model/uncertainty.csv"),
    )
    assert (failures["k"] > 0.1).all()
    assert summary["failed"][0] == (failures["design"] == "lhs").sum() > 0
    assert pd.read_csv("results/model/failure_regions.csv")["parameter"][0] == "k"
    assert "not retried" in done.err
    found = pd.read_csv("results/model/indices.csv").query("method != 'elasticity'")["value"]
    assert found.isna().all() if status else found.notna().all()


def test_retries_go_on_where_they_help(ode, monkeypatch):
    model = ode({"x": "-k*x"}, {"x": 1}, {"last": "final(x)"}, end=1)
    monkeypatch.setattr(trajectories, "_STEP_LIMIT", 2)
    result = uqpipe.run(model, {"k": (1, 2)}, methods="prcc", samples=16)
    assert result.failures.empty
    assert result._data.record.counts["lhs"].retried == 16
    assert result.uncertainty["mean"][0] == pytest.approx(np.exp(-1) - np.exp(-2), rel=0.02)


def test_a_data_file_that_a_function_reads_is_never_taken_as_unchanged(write):
    model = write("m.py", "def f(x):\n    return x * float(open('factor.txt').read())")
    means = []
    for factor in ("1", "10"):
        write("factor.txt", factor)
        result = uqpipe.run(
            f"{model}:f", {"x": (1, 2)}, samples=16, jobs=1, out="r", report=False, force=True
        )
        means.append(result.uncertainty["mean"][0])
    assert means[1] == pytest.approx(10 * means[0])


def test_a_chaotic_output_is_not_passed_off_as_accurate(ode):
    lorenz = {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}
    model = ode(lorenz, dict.fromkeys("xyz", 1), {"last": "final(x)"}, end=60)
    result = uqpipe.run(model, {"r": (27, 29)}, methods="local,prcc", samples=32)
    assert "solver's error in last" in " ".join(result.warnings)
    assert result.indices["value"].isna().all()
