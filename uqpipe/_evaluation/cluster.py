"""joblib's Dask backend, made to survive a lost worker and to fail aloud where it would wait for ever."""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker
from joblib import delayed
from joblib._dask import DaskDistributedBackend

from uqpipe._errors import InputError, RunError
from uqpipe._version import __version__

_CONNECT_SECONDS = 5
_WATCH_SECONDS = 0.25
_WAIT_VARIABLE = "UQPIPE_WAIT_FOR_WORKERS"
_WAIT_SECONDS = 60
_KEPT = "Finished evaluations in the results folder are kept, and the same command resumes from them."
_log = logging.getLogger("uqpipe")


@contextmanager
def cluster(address: str) -> Iterator["Backend"]:
    patience = _patience()
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:  # an unknown protocol, or TLS without its certificates
        raise InputError(f"Dask cannot use the address {address}: {error}") from None
    except Exception as error:  # whatever else listens on that port can answer anything
        raise RunError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that `dask scheduler` "
            "is running there."
        ) from None
    finished = threading.Event()
    try:
        _require_uqpipe(client)
        backend = Backend(client, address)
        threading.Thread(target=backend.watch, args=(finished, patience), daemon=True).start()
        yield backend
    finally:
        finished.set()
        _close(client)


def _require_uqpipe(client: Any) -> None:
    """A worker that cannot import a task would shut down, and tell only its own log why."""
    for worker, answer in client.run(_release, on_error="return").items():
        # An OSError is that of a worker that has just gone.
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise RunError(
                f"The Dask worker at {worker} cannot load uqpipe ({answer}). Install {_release()}."
            )


def _close(client: Any) -> None:
    """A client that is closed while it tries to reconnect logs a traceback, which tells the user nothing."""
    logger, silence = logging.getLogger("distributed.client"), logging.Filter("nothing")
    logger.addFilter(silence)
    try:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
    finally:
        logger.removeFilter(silence)


class Backend(DaskDistributedBackend):
    def __init__(self, client: Any, address: str) -> None:
        super().__init__(client=client)
        self._address = address
        # A task that is under way, and what tells joblib of its end.
        self._awaited: dict[Future[Any], Callable[[Any], None]] = {}
        self._threads = sum(client.nthreads().values())

    def threads(self) -> int:
        """How many tasks the cluster runs at once. It changes as workers come and go."""
        return max(1, self._threads)

    def effective_n_jobs(self, n_jobs: int) -> int:
        # Told of one thread, joblib would do the work in this process.
        return max(2, self._threads)

    @staticmethod
    def sealed(call: tuple[Any, ...]) -> Any:
        """A delayed call as plain bytes.

        joblib would put a large argument of any other kind on one worker, and lose it with that worker.
        """
        return delayed(open_sealed)(_release(), cloudpickle.dumps(call))

    def submit(self, func: Any, callback: Any = None) -> Future[Any]:
        def settle(outcome: Future[Any]) -> None:
            # joblib's own backend never reports a task that Dask gave up on.
            if tell := self._awaited.pop(outcome, None):
                tell(outcome.exception() or outcome.result())

        future = super().submit(func, lambda _: None)
        self._awaited[future] = callback
        future.add_done_callback(settle)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, RunError):
            raise out
        if isinstance(out, KilledWorker):
            raise RunError(
                f"One chunk killed several workers at {self._address}: the model may have crashed them or "
                f"run out of memory. {_KEPT}"
            )
        if isinstance(out, CancelledError):
            raise self._lost()
        if isinstance(out, BaseException):
            raise RunError(
                f"The cluster at {self._address} could not take up the work ({type(out).__name__}: {out}). "
                f"Install {_release()} for the scheduler and every worker."
            )
        return super().retrieve_result_callback(out)

    def watch(self, finished: threading.Event, patience: float) -> None:
        """Count the workers, and fail the tasks under way if the scheduler goes or no worker comes."""
        staffed, told = time.monotonic(), False
        while not finished.wait(_WATCH_SECONDS):
            try:
                self._threads = sum(self.client.nthreads().values())
            except Exception:  # the kind depends on how far the client has got with closing
                self._fail(self._lost())
                continue
            if self._threads:
                staffed, told = time.monotonic(), False
            elif not told:
                told = True
                _log.warning(
                    f"The scheduler at {self._address} has no workers. Waiting up to {patience:g} s."
                )
            elif time.monotonic() - staffed > patience:
                self._fail(
                    RunError(
                        f"The scheduler at {self._address} had no workers for {patience:g} s. Start some "
                        f"that have uqpipe, or set {_WAIT_VARIABLE} to wait longer. {_KEPT}"
                    )
                )

    def _fail(self, error: RunError) -> None:
        for future in list(self._awaited):
            if tell := self._awaited.pop(future, None):
                tell(error)

    def _lost(self) -> RunError:
        return RunError(f"The connection to the Dask scheduler at {self._address} was lost. {_KEPT}")


def open_sealed(release: str, sealed: bytes) -> Any:
    """Run a call on a worker. Every version of uqpipe must have this function, to refuse the others."""
    if release != _release():
        raise RunError(
            f"A Dask worker has {_release()}, and this is {release}. Install the same on every worker."
        )
    function, arguments, keywords = cloudpickle.loads(sealed)
    return function(*arguments, **keywords)


def _release() -> str:
    # A function travels as bytecode, which belongs to one minor version of Python.
    return f"uqpipe {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


def _patience() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or str(_WAIT_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f'{_WAIT_VARIABLE} is "{text}". Give a number of seconds, such as 3600.')
    return seconds
