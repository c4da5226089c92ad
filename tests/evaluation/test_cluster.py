"""Real Dask processes. Dask trusts whoever reaches it, so every socket here is on the loopback address."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import uqpipe

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
RANGES = {"a": (-3, 3), "b": (-3, 3)}
OPTIONS = {"samples": 128, "methods": "prcc,sobol"}
# Only workers have a ROLE. They work in folders of their own.
MODEL = """
    import math, os, time
    from rates import K

    def model(a, b):
        role = os.environ.get("ROLE")
        if role == "fragile":
            os._exit(1)
        if role:
            with open("calls", "a") as log:
                log.write(".")
        if role == "doomed" and os.path.getsize("calls") > 5:
            open("midway", "w").close()
            time.sleep(600)
        return {"y": math.sin(a) + K * math.sin(b) ** 2}
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "what the test waits for never happened"
        time.sleep(0.02)
    return found


class Cluster:
    def __init__(self):
        self.processes, self.address = {}, None

    def start_scheduler(self, **variables):
        def address():
            with suppress(OSError, ValueError):
                return json.loads(Path("scheduler/address.json").read_text())["address"]

        options = ["--port", "0", "--scheduler-file", "address.json"]
        self._start("scheduler", "dask_scheduler", options, variables)
        self.address = wait_for(address)

    def start_workers(self, *roles):
        for role in roles:
            options = [self.address, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
            self._start(role, "dask_worker", options, {"ROLE": role})
        with self.client() as client:
            client.wait_for_workers(len(roles), timeout=120)

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def _start(self, name, command, options, variables):
        Path(name).mkdir()
        with Path(name, "log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.{command}", *options, *LOOPBACK],
                cwd=name,
                env=os.environ | variables,
                stdout=log,
                stderr=log,
            )


@pytest.fixture
def cluster(write):
    cluster = Cluster()
    yield cluster
    for process in cluster.processes.values():
        process.kill()
        process.wait()


@pytest.fixture
def model(write):
    """A function whose files are gone, as they would be for a worker on another machine."""
    files = [write("m.py", MODEL), write("rates.py", "K = 7\n")]
    model = uqpipe.load_model("m.py:model")
    for file in files:
        file.unlink()
    return model


def test_a_cluster_gives_the_local_numbers_though_a_worker_is_killed_midway(cluster, model, cli):
    cluster.start_scheduler()
    cluster.start_workers("doomed", "steady")

    def kill():
        wait_for(Path("doomed/midway").exists)
        cluster.processes["doomed"].kill()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill)
        remote = uqpipe.run(model, RANGES, scheduler=cluster.address, **OPTIONS)
        killing.result()
    local = uqpipe.run(model, RANGES, jobs=1, **OPTIONS)
    assert Path("steady/calls").stat().st_size >= 128 * 5 - 5
    assert_frame_equal(remote.indices, local.indices, check_exact=True)
    assert_frame_equal(remote.uncertainty, local.uncertainty, check_exact=True)

    command = ["sample-and-run", "sir", "--samples", "64", "--outputs", "R0,prevalence", "--no-report"]
    assert cli(*command, "--out", "there", "--scheduler", cluster.address).status == 0
    assert cli(*command, "--out", "here").status == 0
    assert Path("there/indices.csv").read_bytes() == Path("here/indices.csv").read_bytes()

    # This also shows that a cluster with one thread left still gets the work.
    with cluster.client() as client:
        client.run(lambda: setattr(sys.modules["uqpipe._evaluation.cluster"], "__version__", "0.0.1"))
    refused = cli(*command, "--out", "older", "--scheduler", cluster.address)
    assert refused.status == 1
    assert "A Dask worker has uqpipe 0.0.1 on Python" in refused.err
    with cluster.client() as client:
        client.run(lambda: sys.modules.update({"uqpipe._evaluation.cluster": None}))
    assert "cannot load uqpipe" in cli(*command, "--out", "older", "--scheduler", cluster.address).err


def test_a_cluster_that_cannot_do_the_work_says_so_and_never_hangs(cluster, model, monkeypatch, caplog):
    def run():
        uqpipe.run(model, RANGES, scheduler=cluster.address, **OPTIONS)

    cluster.start_scheduler(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    cluster.start_workers("fragile")
    with pytest.raises(uqpipe.RunError, match="the model may have crashed them"):
        run()

    monkeypatch.setenv("UQPIPE_WAIT_FOR_WORKERS", "soon")
    with pytest.raises(uqpipe.InputError, match="Give a number of seconds"):
        run()
    monkeypatch.setenv("UQPIPE_WAIT_FOR_WORKERS", "0")
    with pytest.raises(uqpipe.RunError, match="had no workers for 0 s"):
        run()

    monkeypatch.setenv("UQPIPE_WAIT_FOR_WORKERS", "600")

    def kill():
        wait_for(lambda: "has no workers. Waiting up to 600 s" in caplog.text)
        cluster.processes["scheduler"].kill()

    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with ThreadPoolExecutor() as threads:
        threads.submit(kill)
        with pytest.raises(uqpipe.RunError, match=r"The connection to the Dask scheduler .* was lost"):
            run()
    assert "Traceback" not in caplog.text


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("uqpipe._evaluation.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        outcome = cli("sample-and-run", "ishigami", "--samples", "64", "--no-report", "--scheduler", address)
    assert outcome.status == 1
    assert f"No Dask scheduler answers at {address}" in outcome.err
