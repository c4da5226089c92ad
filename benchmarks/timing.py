"""Timing, and fresh processes on a set number of cores."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    peak_bytes: int


def best_seconds(work, *, repeats=3):
    """The least of several timings, which other programs disturbed the least."""
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def python(*arguments, cores, environment=None):
    """Run Python, held to so many cores. That, and the peak memory, need Linux."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | threads | {"PYTHONPATH": str(HERE)} | (environment or {}),
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed:\n{output}")
    return Finished(output, time.perf_counter() - started, 1024 * usage.ru_maxrss)


def apart(function, *arguments, **options):
    """The result of a function of these benchmarks, called in a process of its own."""
    module, name = function.__module__, function.__name__
    script = f"import json, {module}; print('\\nresult', json.dumps({module}.{name}(*{arguments!r})))"
    return json.loads(python("-c", script, **options).output.rpartition("\nresult ")[2].partition("\n")[0])
