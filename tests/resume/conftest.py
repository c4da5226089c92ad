import os
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import psutil
import pytest

# It logs every call. While the file `hold` exists, it stops once two Sobol chunks are on disk.
MODEL = """
    import math, os, time
    from pathlib import Path

    def model(a, b, c):
        y = math.sin(a) + 7 * math.sin(b) ** 2 + c * math.sin(a)
        if os.path.exists("hold") and len(list(Path("out").glob("evaluations/sobol-*/*.parquet"))) >= 2:
            Path(f"waiting-{os.getpid()}").touch()
            while os.path.exists("hold"):
                time.sleep(0.01)
        with open("calls", "a") as log:
            log.write(f"{a!r} {b!r} {c!r}\\n")
        if a > 2.9:
            raise ValueError("a is too large")
        return {"y": y}
"""


class Bench:
    """A model in a fresh folder, and ways to run it, break it and compare what comes out."""

    def __init__(self, cli):
        self.cli, self.started = cli, []
        self.command = ["sample-and-run", "m.py:model", "--ranges", "m.csv", "--samples", "128"]
        self.command += ["--methods", "prcc,sobol", "--allow-failures", "--no-report"]

    def run(self, *more, out="out"):
        """In this process. `calls` lists the rows that the model was given.

        `repeats` counts the stored rows that it says it computed again, as a check or because they failed.
        """
        Path("hold").unlink(missing_ok=True)
        Path("calls").write_text("")
        outcome = self.cli(*self.command, "--out", out, "--jobs", "1", *more)
        outcome.calls = [tuple(map(float, line.split())) for line in Path("calls").read_text().splitlines()]
        counts = re.findall(r"(\d+) of them (?:were computed again|had failed)", outcome.err)
        outcome.repeats = sum(map(int, counts))
        return outcome

    def start(self, *more, first=""):
        """As a real process, in a group of its own. `first` is Python for it to run beforehand."""
        code = f"{first}\nfrom uqpipe._cli import main\nmain()"
        with Path("stderr").open("w") as errors:
            process = psutil.Popen(
                [sys.executable, "-B", "-c", code, *self.command, "--out", "out", *more],
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=os.name == "posix",
            )
        self.started.append(process)
        return process

    def start_and_hold(self, *more, jobs):
        """A real process, once each of its workers is stopped in the middle of a chunk."""
        Path("hold").touch()
        process = self.start("--jobs", str(jobs), *more)
        self.wait_until(lambda: len(self.waiting()) == jobs or process.poll() is not None)
        assert process.poll() is None, self.stderr
        self.started += process.children(recursive=True)
        return process

    def waiting(self):
        return [psutil.Process(int(path.name.partition("-")[2])) for path in Path().glob("waiting-*")]

    @property
    def stderr(self):
        return Path("stderr").read_text()

    def survivors(self):
        def alive(process):
            try:
                return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        return [process for process in self.started if alive(process)]

    def wait_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "what the test waits for never happened"
            time.sleep(0.01)

    def chunks(self, out="out"):
        return sorted(Path(out).glob("evaluations/*/*.parquet"))

    def stored(self, out="out"):
        """Every stored evaluation, in the order of the designs."""
        return pd.concat([pd.read_parquet(path) for path in self.chunks(out)], ignore_index=True)

    def tables(self, out="out"):
        return {path.name: path.read_bytes() for path in Path(out).glob("*.csv")}

    def check_resumes(self, *more):
        """The same command gives what an unbroken run gives, and repeats few rows but those that failed."""
        saved = list(self.stored()[["in.a", "in.b", "in.c"]].itertuples(index=False, name=None))
        resumed, unbroken = self.run(*more), self.run(*more, out="unbroken")
        assert (resumed.status, unbroken.status) == (0, 0), resumed.err
        assert f"{len(saved):,} evaluations were already in the folder" in resumed.err
        repeated = Counter(resumed.calls + saved) - Counter(unbroken.calls)
        assert Counter(resumed.calls + saved) - repeated == Counter(unbroken.calls)
        assert repeated.total() == resumed.repeats
        assert repeated <= Counter(saved)
        assert sum(a <= 2.9 for a, _, _ in repeated.elements()) <= 16 + len(saved) / 8
        assert "add --force" not in resumed.err
        assert "indices.csv" in self.tables()
        assert self.tables() == self.tables("unbroken")
        pd.testing.assert_frame_equal(self.stored(), self.stored("unbroken"))
        assert not list(Path("out").rglob("*partial"))
        return resumed


@pytest.fixture
def bench(write, cli):
    write("m.py", MODEL)
    write("m.csv", "parameter,low,high\na,-3,3\nb,-3,3\nc,0,2\n")
    bench = Bench(cli)
    yield bench
    for process in bench.survivors():
        process.kill()
