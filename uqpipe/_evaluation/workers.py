"""Where chunks are evaluated: threads, processes or a Dask cluster, all through joblib."""

import importlib.util
import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import joblib

from uqpipe._errors import InputError, RunError

_AS_THEY_COME = {"return_as": "generator_unordered", "batch_size": 1}
_ADDRESS = re.compile(r"(?:[a-z]+://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})")


@cache
def processor() -> tuple[str, str]:
    """The CPU to compile for and its features. The variables that name another are Numba's."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every processor
        return llvm.get_host_cpu_name(), ""


@dataclass(frozen=True)
class Pool:
    """`run` takes joblib's delayed calls and yields results as they come. `size` is how many run at once."""

    run: Callable[[Iterable[Any]], Iterator[Any]]
    size: Callable[[], int]


@dataclass(frozen=True)
class Workers:
    """`jobs` counts local workers, where None or -1 is one for each core. A `scheduler` overrides it."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (
            not hasattr(self.jobs, "__index__") or self.jobs == 0 or self.jobs < -1
        ):
            raise InputError(f"jobs is {self.jobs!r}. Give a whole number from 1 up, or -1 for every core.")
        if self.scheduler is None:
            return
        address = _ADDRESS.fullmatch(self.scheduler) if isinstance(self.scheduler, str) else None
        if not address or not 0 < int(address[1]) < 2**16:
            raise InputError(
                f"The scheduler is {self.scheduler!r}. Give its host and port, as in tcp://node1:8786."
            )
        if importlib.util.find_spec("distributed") is None:
            raise InputError('A scheduler needs Dask. In a clone of uqpipe, run: pip install ".[cluster]"')

    @property
    def count(self) -> int:
        """How many local workers there are."""
        cores = joblib.cpu_count()
        return cores if self.jobs in (None, -1) else min(int(self.jobs or 1), 8 * cores)

    @contextmanager
    def pool(self, *, threaded: bool) -> Iterator[Pool]:
        if self.scheduler:
            from uqpipe._evaluation.cluster import cluster

            with cluster(self.scheduler) as backend, _running(-1, backend) as run:
                yield Pool(lambda calls: run(map(backend.sealed, calls)), backend.threads)
            return
        count = self.count
        processes = {} if threaded else {"initializer": _tie_to_parent, "initargs": _lifeline()[:1]}
        try:
            with _running(count, "threading" if threaded else "loky", max_nbytes=None, **processes) as run:
                yield Pool(run, lambda: count)
        except BrokenExecutor:
            raise RunError(
                "A worker process died: the model may have crashed it or run out of memory. "
                "Finished evaluations in the results folder are kept, and the same command resumes from them."
            ) from None


@contextmanager
def _running(count: int, backend: object, **options: Any) -> Iterator[Callable[..., Iterator[Any]]]:
    """A Parallel that is stopped in good order if whoever reads its results fails."""
    with joblib.Parallel(count, backend, **_AS_THEY_COME, **options) as parallel:
        latest: list[Any] = []

        def run(calls: Iterable[Any]) -> Iterator[Any]:
            latest[:] = [parallel(calls)]
            return latest[0]

        try:
            yield run
        except BaseException as error:
            # Left to the garbage collector, the generator would warn that its results were never used.
            for results in latest:
                results.throw(error)
            raise


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nobody writes to. The system closes it when this process ends, however it ends."""
    return multiprocessing.Pipe(duplex=False)


def _tie_to_parent(lifeline: Any) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when its parent does, even by SIGKILL."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
