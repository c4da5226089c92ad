"""A function's stored evaluations, when something that its code does not show has changed."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe
from uqpipe._evaluation.store import Store

RANGES = {"x": (0, 1), "z": (0, 1)}
# Exactly one row of a Latin hypercube of 64 has its x in here.
NARROW = "(20 < 64 * x < 21)"


@pytest.fixture
def run(write):
    """Runs `def f(x, z)` with the given body into out/, or with no body the last one again."""

    def run(body=None, **options):
        if body:
            write(
                "m.py", f"import os, random, subprocess\nfrom pathlib import Path\ndef f(x, z):\n    {body}\n"
            )
        usual = {"methods": "prcc", "samples": 64, "jobs": 1, "out": "out", "report": False}
        return uqpipe.run("m.py:f", RANGES, **usual | options)

    return run


def mean(result):
    return result.uncertainty["mean"][0]


def notices(folder="out"):
    return " ".join(json.loads(Path(folder, "run.json").read_text("utf-8"))["notices"])


@pytest.mark.parametrize(
    ("body", "added"),
    [
        (f"return z + float(Path('k').read_text()) * {NARROW}", 1),
        ("return z + (float(Path('k').read_text()) if 64 * x > 63 else 0)", 1),
        ("return z + float(os.environ['K']) * (64 * x < 1)", 1),
        ("return z + float(os.environ['K']) * (16 < 64 * x < 48)", 32),
    ],
    ids=["a file, in one row", "a file read in one branch", "unseen, at an end", "unseen, in the middle"],
)
def test_a_change_that_only_some_rows_notice_is_noticed(run, write, monkeypatch, body, added):
    means = []
    for k in ("0", "64"):
        write("k", k)
        monkeypatch.setenv("K", k)
        means.append(mean(run(body)))
    assert means[1] - means[0] == pytest.approx(added)
    assert "are all computed again" in notices()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize("command", ["['sh', 'my k.sh']", "'sh \"my k.sh\"', shell=True"])
def test_an_edited_script_is_noticed_and_an_unedited_one_is_warned_of(run, write, command):
    body = f"return z + float(subprocess.check_output({command})) * {NARROW}"
    write("my k.sh", "echo 0")
    first, again = run(body), run()
    assert not any("--force" in text for text in first.warnings)
    assert "only 8 of the 64 reused evaluations were checked" in " ".join(again.warnings)
    write("my k.sh", "echo 64")
    assert mean(run()) - mean(first) == pytest.approx(1)


@pytest.mark.parametrize(
    "body",
    [
        "return x + z",
        "return x + z * float(Path('k').read_text())",
        "Path('scratch').write_text(repr(x)); return float(Path('scratch').read_text()) + z",
    ],
)
def test_an_unchanged_function_is_reused_without_a_warning(run, write, body):
    write("k", "2")
    first = run(body)
    os.utime("k", (0, 0))
    assert run().warnings == first.warnings == ()
    assert "64 evaluations were already in the folder" in notices()


def test_a_random_function_is_reused_with_a_warning_and_force_draws_again(run):
    first, again, forced = run("return x + random.random()"), run(), run(force=True)
    assert mean(first) == mean(again) != mean(forced)
    warned = [any("cannot be checked" in text for text in each.warnings) for each in (first, again, forced)]
    assert warned == [False, True, False]


def test_force_computes_what_no_check_would_see_and_leaves_no_old_report(run, monkeypatch):
    monkeypatch.setattr(
        "uqpipe._report.report.write_report", lambda _, out, *more: (out / "report.html").touch()
    )
    monkeypatch.setenv("K", "0")
    first = run(f"return z + float(os.environ['K']) * {NARROW}", report=True)
    run(force=True)
    assert Path("out/report.html").exists()
    monkeypatch.setenv("K", "64")
    assert mean(run(force=True)) - mean(first) == pytest.approx(1)
    assert not Path("out/report.html").exists()


@pytest.mark.parametrize(
    "command",
    [["sample-and-run"], ["scenarios"], ["sweep", "--vary", "a", "--points", 3]],
    ids=lambda words: words[0],
)
def test_every_command_evaluates_every_row_again_when_forced(write, cli, monkeypatch, command):
    write("m.csv", "parameter,low,high\na,1,2\nb,1,2\n")
    write("m.toml", 'ranges = "m.csv"\n[outputs]\ny = "a*b"\n[scenarios.half]\na = "a/2"\n')
    rows = []

    def add(store, chunk, content=None, real=Store.add):
        rows[-1] += chunk.stop - chunk.start
        real(store, chunk, content)

    monkeypatch.setattr(Store, "add", add)
    for more in ([], [], ["--force"], ["--force"]):
        rows.append(0)
        assert cli(*command, "m.toml", "--samples", 16, "--no-report", "--jobs", 1, *more).status == 0
    assert rows[1:] == [0, rows[0], rows[0]]
    assert rows[0] >= 16


def test_rows_beyond_the_first_size_of_a_doubled_design_are_checked_too(run, monkeypatch):
    options = {"precision": 1e-6, "max_samples": 256}
    run("return z + x + 100 * (repr(x) in os.environ.get('RAISED', '').split())", **options)
    x = pd.read_parquet(next(Path("out/evaluations").iterdir()))["in.x"]
    monkeypatch.setenv("RAISED", " ".join(map(repr, x[64:].tolist())))
    assert mean(run(**options)) == mean(run(out="fresh", **options)) == pytest.approx(76, abs=0.01)


@pytest.mark.parametrize(
    "body",
    [
        "return z + x + (os.path.getsize('k') if 20 < 64 * x < 23 else 0)",
        "return {'y': z + x, 'w': float('nan') if 20 < 64 * x < 23 and not os.path.exists('k') else x * z}",
    ],
)
def test_failed_rows_are_tried_again_until_they_succeed(run, write, body):
    assert len(run(body).failures) == len(run().failures) == 3
    write("k", "")
    mended, fresh = run(), run(out="fresh")
    assert mended.failures.empty
    assert "3 of them had failed, and were tried again" in notices()
    pd.testing.assert_frame_equal(mended.indices, fresh.indices, check_exact=True)
    stored = [pd.read_parquet(next(Path(out, "evaluations").iterdir())) for out in ("out", "fresh")]
    pd.testing.assert_frame_equal(*stored)


def test_a_random_functions_nans_are_outcomes_and_are_not_drawn_again(run):
    body = "u = random.random(); return {'size': u + x, 'time': u if u > 0.5 else float('nan')}"
    assert mean(run(body, allow_failures=True)) == mean(run(allow_failures=True))


def test_a_passing_fault_during_the_check_loses_no_row_and_is_warned_of(run, write):
    write("k", "")
    first = run("return z + x + (os.path.getsize('k') if 64 * x > 63 else 0)")
    Path("k").unlink()
    again = run()
    assert (mean(again), again.failures.empty) == (mean(first), True)
    assert "now fails on 1 of the 8 reused evaluations" in " ".join(again.warnings)


def test_saving_over_the_same_run_mixes_no_evaluations(run, monkeypatch):
    results = []
    for out, k in enumerate("12"):
        monkeypatch.setenv("K", k)
        results.append(run("return x * float(os.environ['K']) + z", out=f"out{out}"))
    results[1].save("out0", report=False)
    rows = pd.read_parquet(next(Path("out0/evaluations").iterdir()))
    np.testing.assert_allclose(rows["out.y"], 2 * rows["in.x"] + rows["in.z"])
