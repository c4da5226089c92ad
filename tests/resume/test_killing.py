"""Real processes, stopped in every way that they can be."""

import os
import signal
import textwrap
from pathlib import Path

import pytest

import uqpipe

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@posix
@pytest.mark.parametrize(
    ("name", "jobs", "whole_group"),
    [("SIGINT", 1, True), ("SIGINT", 2, True), ("SIGTERM", 2, False)],
    ids=["Ctrl-C inside the model", "Ctrl-C with workers", "SIGTERM to the parent alone"],
)
def test_a_signal_stops_the_run_cleanly_and_it_resumes(bench, name, jobs, whole_group):
    process, number = bench.start_and_hold(jobs=jobs), getattr(signal, name)
    (os.killpg if whole_group else os.kill)(process.pid, number)
    assert process.wait(60) == 128 + number
    bench.wait_until(lambda: not bench.survivors())
    said = [line for line in bench.stderr.splitlines() if not line.endswith(" evaluations")]
    assert said == ["Stopped. Finished evaluations are kept, and the same command resumes from them."]
    assert not Path("out/run.json").exists()
    bench.check_resumes()


def test_a_live_process_holds_its_folder_and_a_killed_one_leaves_no_lock_and_no_worker(bench):
    process = bench.start_and_hold(jobs=2)
    for more in ([], ["--seed", "1"], ["--force"]):
        second = bench.cli(*bench.command, "--out", "out", *more)
        assert second.status == 1
        assert "out is in use by another uqpipe process" in second.err
    assert len(bench.survivors()) >= 3
    process.kill()
    bench.wait_until(lambda: not bench.survivors())
    with pytest.raises(uqpipe.InputError, match="holds no finished run"):
        uqpipe.load_result("out")
    other = bench.run("--seed", "1")
    assert other.status == 2
    assert "holds a different run that is not finished" in other.err
    bench.check_resumes()


def test_a_dead_worker_ends_the_run_and_force_has_kept_the_old_results(bench):
    bench.run("--seed", "1")
    old, record = bench.tables(), Path("out/run.json").read_bytes()
    for path in bench.chunks():
        path.unlink()
    process = bench.start_and_hold("--force", jobs=2)
    bench.waiting()[0].kill()
    assert process.wait(60) == 1
    bench.wait_until(lambda: not bench.survivors())
    assert "A worker process died" in bench.stderr
    assert "Traceback" not in bench.stderr
    assert (bench.tables(), Path("out/run.json").read_bytes()) == (old, record)
    bench.check_resumes("--force")
    assert bench.tables() != old


@posix
def test_a_run_that_fills_the_disk_says_so_and_resumes(bench):
    # The log of calls would reach the limit first.
    Path("calls").symlink_to(os.devnull)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    assert bench.start("--jobs", "1", first=limit).wait(60) == 1
    assert ".parquet could not be used: File too large. Free some space." in bench.stderr.splitlines()[-1]
    assert "Warning" not in bench.stderr
    assert not Path("out/run.json").exists()
    Path("calls").unlink()
    bench.check_resumes()


def test_a_run_killed_while_it_moves_its_files_into_place_does_not_look_finished(bench):
    die = """
        import os, pathlib
        def replace(source, target, real=pathlib.Path.replace):
            if target == pathlib.Path("out") / "indices.csv":
                real(source, target)
                os._exit(9)
            return real(source, target)
        pathlib.Path.replace = replace
    """
    assert bench.start("--jobs", "1", first=textwrap.dedent(die)).wait(60) == 9
    assert Path("out/indices.csv").exists()
    assert not Path("out/run.json").exists()
    bench.check_resumes()


@posix
def test_a_compiled_model_on_threads_stops_and_resumes(bench):
    bench.command = [
        "sample-and-run",
        "sir",
        "--outputs",
        "peak_infected",
        "--samples",
        "4096",
        "--no-report",
    ]
    # The signal comes from the writer of a chunk, while the other thread is in the solver.
    stop = """
        import os, signal
        from uqpipe._evaluation.store import Store
        def add(store, chunk, content, real=Store.add):
            real(store, chunk, content)
            if store.design.kind == "sobol" and chunk.stop - chunk.start > 100:
                os.kill(os.getpid(), signal.SIGTERM)
        Store.add = add
    """
    assert bench.start("--jobs", "2", first=textwrap.dedent(stop)).wait(60) == 128 + signal.SIGTERM
    saved = len(bench.stored())
    resumed, _ = bench.run(), bench.run(out="unbroken")
    assert 4096 < saved < len(bench.stored())
    assert f"{saved:,} evaluations were already in the folder" in resumed.err
    assert bench.tables() == bench.tables("unbroken")
    assert bench.stored().equals(bench.stored("unbroken"))
