import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import uqpipe
from uqpipe._batch import agenda, changes
from uqpipe._catalogue import built_in_tables
from uqpipe._results.folder import locked

TWO = '[jobs.own]\n[jobs.other]\nranges = "other.csv"\n'
FUNCTION = '[jobs.f]\nmodel = "f.py:f"\nranges = "line.csv"\nmethods = "prcc"\n'


class Crash(BaseException):
    pass


def crash(*_, **__):
    raise Crash


@pytest.fixture
def two(batch):
    """Two jobs of one model, one with a table of its own, after their first run."""
    shutil.copy("flows/line.csv", "flows/other.csv")
    assert batch(TWO).ran == {"own": "new", "other": "new"}
    return batch


def baseline(job):
    return pd.read_csv(f"out/{job}/uncertainty.csv")["baseline"][0]


def test_a_job_gives_what_its_command_gives_with_a_log_a_summary_and_a_page(batch, cli):
    done = batch('[jobs.a]\nseed = 3\nset.b = 0.25\nmethods = "local,sobol"')
    options = [
        "--samples",
        "256",
        "--seed",
        "3",
        "--set",
        "b=0.25",
        "--methods",
        "local,sobol",
        "--no-report",
    ]
    cli("sample-and-run", "flows/line.toml", *options, "--out", "alone")
    assert Path("out/a/indices.csv").read_bytes() == Path("alone/indices.csv").read_bytes()
    assert (done.status, done.summary["passed"], done.jobs["a"]["evaluations"]) == (0, True, 256 * 3)
    assert "\x1b" not in done.out + done.err
    log = [line.partition(" ")[2] for line in Path("out/batch.log").read_text().splitlines()]
    assert log[1:] == done.out.splitlines()
    assert 'href="./a/indices.csv"' in Path("out/index.html").read_text("utf-8")


def test_every_command_can_be_a_job_and_be_compared_with_its_last_run(batch, write):
    write(
        "flows/sis.toml",
        """
        ranges = "line.csv"
        equations = { S = "b*I - 4*a*S*I", I = "4*a*S*I - b*I" }
        initial = { S = 0.9, I = 0.1 }
        r0 = { infected = ["I"], new_infections = { I = "4*a*S*I" } }
        scenarios.half = { a = "a/2" }
        published = [{ source = "Table 1", quantity = "R0", value = "4.0" }]
        """,
    )
    text = """
        [jobs.x]
        model = "sis.toml"
        matrix.command = ["reproduce", "scenarios", "equilibria"]
        [jobs.y]
        model = "sis.toml"
        command = "sweep"
        vary = "a=0.1:0.5"
        points = 3
    """
    assert batch(text).status == 0
    assert [job["changes"]["moved"] for job in batch(None, "--force").jobs.values()] == [0] * 4
    write("flows/line.csv", "parameter,baseline,low,high\na,0.5,0,1\nb,0.4,0,1\n")
    moves = {
        (name, move["row"], move["column"]): (move["before"], move["after"])
        for name, job in batch().jobs.items()
        for move in job["changes"]["moves"]
    }
    assert moves["x-reproduce", "sis, Table 1, R0, 4.0", "verdict"] == ("reproduced", "not reproduced")
    assert moves["x-scenarios", "half, R0", "baseline"] == pytest.approx((2, 2.5))
    assert moves["x-equilibria", "endemic", "I"] == pytest.approx((0.75, 0.8))
    assert any(job == "y" and row.startswith("R0, a = ") for job, row, _ in moves)


def test_a_dry_run_counts_and_writes_nothing(batch):
    dry = batch('[jobs.a]\nmatrix.samples = [64, 128]\n[jobs.b]\nmethods = "prcc"', "--dry-run")
    rows = [line.split() for line in dry.out.splitlines() if "sample-and-run" in line]
    assert [(row[0], row[2]) for row in rows] == [
        ("a-samples_64", "320"),
        ("a-samples_128", "640"),
        ("b", "256"),
    ]
    assert not Path("out").exists()
    batch()
    assert "To run: 0 of 3" in batch(None, "--dry-run").out


def test_nothing_runs_unless_every_job_is_sound(batch):
    refused = batch(
        """
        [jobs.good]
        [jobs.a]
        model = "sirr"
        [jobs.b]
        outputs = ["yy"]
        matrix.seed = [1, 2]
        [jobs.c]
        ranges = "lost.csv"
        [[assert]]
        job = "good"
        table = "uncertanty"
        column = "mean"
        max = 1
        """
    )
    assert refused.status == 2
    for text in (
        'w.toml:8: jobs.a: "sirr"',
        'mean "sir"?',
        'mean "y"?',
        "lost.csv does not",
        '"uncertainty"?',
    ):
        assert refused.err.count(text) == 1
    assert not Path("out").exists()


def test_an_unchanged_batch_touches_no_result_and_loads_nothing_heavy_from_any_folder(two):
    def times():
        return {path: path.stat().st_mtime_ns for path in Path("out").glob("o*/**/*")}

    before = times()
    code = "import atexit, sys, uqpipe._cli; atexit.register(lambda: print(*sys.modules)); uqpipe._cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "batch", "w.toml"],
        cwd="flows",
        capture_output=True,
        text=True,
        check=True,
    )
    assert "0 ran, 2 skipped" in done.stdout
    assert {"scipy", "SALib", "matplotlib", "sympy", "pandas", "llvmlite"}.isdisjoint(done.stdout.split())
    assert times() == before


@pytest.mark.parametrize(
    ("file", "old", "new", "due"),
    [
        ("flows/line.csv", "a,0.5", "a,0.6", {"own": "the table changed"}),
        ("flows/other.csv", "a,0.5", "a,0.6", {"other": "the table changed"}),
        ("flows/line.toml", "2*a", "3*a", dict.fromkeys(["own", "other"], "the model changed")),
        ("flows/w.toml", "[jobs.own]", "[jobs.own]\nseed = 1", {"own": "a setting changed"}),
        ("flows/w.toml", "[jobs.own]", "# a remark\n[jobs.own]", {}),
        ("out/own/indices.csv", "prcc", "PRCC", {"own": "its results are missing or altered"}),
        ("out/own/inputs/model.toml", "2*a", "", {"own": "its results are missing or altered"}),
        ("out/own/run.json", "{", "", {"own": "its results are missing or altered"}),
        ("out/.uqpipe/jobs/own.json", "{", "", {"own": "new"}),
    ],
)
def test_an_edit_reruns_only_the_jobs_that_it_bears_on(two, edit, file, old, new, due):
    edit(file, old, new)
    assert two().ran == due
    assert two().ran == {}


@pytest.mark.parametrize("name", ["run.json", "inputs/model.toml", "ranking.csv"])
def test_a_missing_file_is_written_again(two, name):
    Path("out/own", name).unlink()
    assert list(two().ran) == ["own"]
    assert Path("out/own", name).exists()


def test_another_version_reruns_everything(two, monkeypatch):
    monkeypatch.setattr(agenda, "__version__", "99")
    assert list(two().ran.values()) == ["the version of uqpipe changed"] * 2


def test_a_built_in_table_and_the_table_behind_claims_count_as_inputs(batch, edit, write, monkeypatch):
    shutil.copytree(built_in_tables(), "tables")
    monkeypatch.setattr("uqpipe._catalogue.built_in_tables", lambda: Path("tables"))
    shutil.copy("flows/line.csv", "flows/other.csv")
    edit("flows/line.toml", "[outputs]", 'published = [{ quantity = "y", value = "1.5" }]\n[outputs]')
    batch('[jobs.built-in]\nmodel = "ishigami"\n[jobs.claims]\nranges = "other.csv"')
    write("tables/ishigami.csv", Path("tables/ishigami.csv").read_text() + "unused,1\n")
    assert list(batch().ran) == ["built-in"]
    edit("flows/line.csv", "a,0.5", "a,0.9")
    assert list(batch().ran) == ["claims"]
    assert list(pd.read_csv("out/claims/comparison.csv")["verdict"]) == ["not reproduced"]


def test_a_function_is_rerun_when_a_module_or_data_that_it_loads_changes(batch, write):
    write("flows/f.py", "from k import K\nC = float(open('c').read())\ndef f(a, b): return K * a + b + C")
    for k, c, due in [(2, 0, ["f"]), (2, 0, []), (4, 0, ["f"]), (4, 1, ["f"])]:
        write("flows/k.py", f"K = {k}")
        write("c", str(c))
        assert list(batch(FUNCTION).ran) == due
        assert baseline("f") == k / 2 + 0.5 + c


def test_force_and_depends_compute_afresh_what_no_stamp_can_see(batch, write):
    write("flows/f.py", "from pathlib import Path\ndef f(a, b): return a + b + float(Path('c').read_text())")
    depends = FUNCTION + 'depends = ["../c"]'
    for c, text, options in [
        (0, FUNCTION, ()),
        (1, FUNCTION, ["--force"]),
        (2, depends, ()),
        (3, depends, ()),
    ]:
        write("c", str(c))
        assert list(batch(text, *options).ran) == ["f"]
        assert pd.read_csv("out/f/uncertainty.csv")["mean"][0] == pytest.approx(1 + c, abs=0.01)


@pytest.mark.parametrize(("first", "is_resumed"), [((), False), (("--force",), True)])
def test_force_resumes_only_a_run_that_was_itself_forced(batch, write, monkeypatch, first, is_resumed):
    # No check of a few rows would notice this change.
    write("flows/f.py", "import os\ndef f(a, b): return a + b + (0.5 < a < 0.5039) * int(os.environ['K'])")
    monkeypatch.setenv("K", "0")
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr("uqpipe._commands.run.plan.conclude", crash)
        batch(FUNCTION, *first)
    monkeypatch.setenv("K", "0" if is_resumed else "256")
    assert ("256 evaluations were already" in batch(None, "--force").err) == is_resumed
    assert pd.read_csv("out/f/uncertainty.csv")["mean"][0] == pytest.approx(1 if is_resumed else 2, abs=0.01)
    assert "already" not in batch(None, "--force").err


def test_a_job_whose_function_failed_in_some_rows_is_due_until_they_succeed(batch, write):
    write("flows/f.py", "import os\ndef f(a, b): return a + b + (os.path.getsize('k') if a > 0.98 else 0)")
    batch(FUNCTION)
    assert len(pd.read_csv("out/f/failures.csv")) > 0
    write("k", "")
    assert batch().ran == {"f": "some evaluations failed"}
    assert pd.read_csv("out/f/failures.csv").empty
    assert batch().ran == {}


def test_skipping_a_function_that_reads_files_is_warned_of_until_depends_lists_them(batch, write):
    write("flows/f.py", "from pathlib import Path\ndef f(a, b): return a + b + float(Path('c').read_text())")
    write("c", "1")
    for text, is_warned in [(FUNCTION, True), (FUNCTION + 'depends = ["../c"]', False)]:
        assert "depends" not in batch(text).err
        again = batch()
        assert (again.ran, "List those files in depends" in again.err) == ({}, is_warned)


def test_a_damaged_table_is_not_taken_for_a_move(two, edit):
    edit("out/own/uncertainty.csv", "1.5", "7.5")
    assert two().jobs["own"]["changes"] is None


def test_a_failed_job_stops_no_other_and_is_never_skipped_into_success(batch, write):
    write("flows/f.py", "def f(a, b): raise OSError('<no licence>')")
    write("flows/root.toml", 'ranges = "line.csv"\n[outputs]\ny = "sqrt(a - 0.3) + b"')
    for statuses in (["failed", "failed", "ran"], ["failed", "failed", "skipped"]):
        done = batch(FUNCTION + '[jobs.root]\nmodel = "root.toml"\n[jobs.good]')
        assert (done.status, [job["status"] for job in done.jobs.values()]) == (1, statuses)
        assert "<no licence>" in done.jobs["f"]["error"]
        assert "root: FAILED: Too many evaluations of y failed" in done.err
        assert "&lt;no licence&gt;" in Path("out/index.html").read_text("utf-8")


def test_a_fault_in_uqpipe_fails_one_job_and_is_logged(two, monkeypatch):
    monkeypatch.setattr(changes, "what_moved", lambda _, folder: 1 / 0 if folder.name == "own" else None)
    done = two(None, "--force")
    assert (done.status, list(done.ran)) == (1, ["other"])
    assert "Traceback" in Path("out/batch.log").read_text()
    assert "Traceback" not in done.err


@pytest.mark.parametrize("place", ["uqpipe._commands.run.plan.conclude", "uqpipe._batch.changes.what_moved"])
def test_a_broken_batch_looks_unfinished_and_resumes_with_its_comparison_intact(
    two, edit, monkeypatch, place
):
    edit("flows/line.csv", "a,0.5", "a,0.75")
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(place, crash)
        two()
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["finished"], summary["passed"]) == (None, False)
    assert "Not finished" in Path("out/index.html").read_text("utf-8")
    done = two()
    assert done.ran == {"own": "its last run did not finish"}
    assert "1,280 evaluations were already in the folder" in done.err
    moves = {move["column"]: move for move in done.jobs["own"]["changes"]["moves"]}
    assert (moves["baseline"]["before"], moves["baseline"]["after"]) == (1.5, 2.0)
    assert two().jobs["own"]["changes"] == done.jobs["own"]["changes"]


def test_a_batch_replaces_no_run_and_no_page_that_it_did_not_write(batch, write):
    uqpipe.run("flows/line.toml", methods="local", set={"a": 2}, out="out/a", report=False)
    page = write("out/index.html", "mine")
    refused = batch("[jobs.a]")
    assert refused.status == 2
    assert "holds a different run" in refused.err
    assert "has index.html" in batch(None, "--force").err
    assert (page.read_text(), baseline("a")) == ("mine", 4.5)
    assert batch(None, "--out", "elsewhere").status == 0
    page.unlink()
    assert (batch(None, "--force").status, baseline("a")) == (0, 1.5)


def test_a_second_batch_in_the_same_folder_is_refused(two):
    with locked(Path("out")):
        second = two()
    assert second.status == 1
    assert "in use by another uqpipe process" in second.err


def test_an_unreachable_scheduler_stops_the_batch_before_its_first_job(batch, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("uqpipe._evaluation.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        done = batch("[jobs.a]", "--scheduler", f"127.0.0.1:{held.getsockname()[1]}")
    assert done.status == 1
    assert "No Dask scheduler answers" in done.err
    assert not Path("out").exists()
