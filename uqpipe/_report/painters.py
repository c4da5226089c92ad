"""The processes that draw a report's figures, as the command sees them. `painter.py` is what they run.

Loading the libraries takes as long as drawing a dozen figures, so they can be started before there is any
result. They only send back bytes. Whatever they fail to draw, or draw with a warning, is drawn again here,
so a fault shows itself as it would without them.
"""

import atexit
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

import cloudpickle

from uqpipe._evaluation.workers import Workers

if TYPE_CHECKING:
    from uqpipe._report.figures import Drawn, Sketch
    from uqpipe._report.view import RunView

# One process loads the libraries and forks the others, where that is safe. Elsewhere each loads its own.
_FORKS = sys.platform == "linux"
_MOST = 8 if _FORKS else 4
# Fewer figures, about those of four outputs, are drawn here sooner than a process could start.
_WORTH_STARTING = 20
# No threads, for the sake of forking. And glibc is to keep each image's memory for the next image.
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": "33554432",
    "MALLOC_TRIM_THRESHOLD_": "268435456",
}
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; from uqpipe._report.painter import main; main(sys.argv[1])"
)


class _Crew:
    """`channels` has the files through which each painter is asked and answers."""

    def __init__(self, count: int) -> None:
        self.count, self.owner = count, os.getpid()
        self.processes: list[subprocess.Popen[bytes]] = []
        self.channels: list[tuple[BinaryIO, BinaryIO]] = []
        self._scratch = ""
        with suppress(OSError):
            # A painter that is killed cannot remove its own temporary files.
            self._scratch = tempfile.mkdtemp(prefix="uqpipe-painters-")
            for share in [count] if _FORKS else [1] * count:
                self._start(share)

    def _start(self, count: int) -> None:
        ends = []
        for _ in range(count):
            (listens, ask), (hear, answers) = os.pipe(), os.pipe()
            self.channels.append((os.fdopen(ask, "wb"), os.fdopen(hear, "rb")))
            ends += [listens, answers]
        # Ctrl-C must not reach them, so they form a group of their own.
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        try:
            process = subprocess.Popen(
                [sys.executable or "", "-c", _PROGRAM, ",".join(map(str, ends[2:])), *map(str, sys.path)],
                stdin=ends[0],
                stdout=ends[1],
                stderr=subprocess.DEVNULL,
                pass_fds=ends[2:],
                env=os.environ | _SETTINGS | {"TMPDIR": self._scratch},
                creationflags=group,
                process_group=None if group else 0,
            )
            self.processes.append(process)
        finally:
            for end in ends:
                os.close(end)

    @property
    def is_alive(self) -> bool:
        return bool(self.processes) and all(process.poll() is None for process in self.processes)

    def stop(self) -> None:
        for process in self.processes:
            if _FORKS and process.returncode is None:
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
        for file in (file for channel in self.channels for file in channel):
            with suppress(OSError):
                file.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


# The crew that waits for a report. It is kept between reports, since a batch writes many.
_waiting: list[_Crew] = []


def _count(jobs: int | None) -> int:
    return min(Workers(jobs).count, _MOST)


def _take() -> _Crew | None:
    """Whoever takes the crew has it alone. That of a process from which this was forked is not for it."""
    with suppress(IndexError):
        while (crew := _waiting.pop()).owner != os.getpid():
            pass
        return crew
    return None


def _ready(count: int, *, start: bool) -> _Crew | None:
    if (crew := _take()) and crew.count == count and crew.is_alive:
        return crew
    if crew:
        crew.stop()
    return _Crew(count) if start else None


def start_early(jobs: int | None) -> None:
    """Say that a report will be wanted. Nothing starts if this process could as well draw at once."""
    if "seaborn" not in sys.modules and (count := _count(jobs)) > 1:
        _waiting.extend(filter(None, [_ready(count, start=True)]))


@atexit.register
def stop() -> None:
    while crew := _take():
        crew.stop()


@contextmanager
def painting(
    run: "RunView", sketches: Sequence["Sketch"], jobs: int | None
) -> Iterator[Callable[[], list["Drawn | None"]]]:
    """Begin to draw, and give a function that waits for the figures. They are the same for any `jobs`."""
    count = _count(jobs)
    crew = _ready(count, start=len(sketches) >= _WORTH_STARTING) if count > 1 and sketches else None
    # The small ones come last, so that no painter is left waiting long for another.
    left = deque(sorted(range(len(sketches)), key=lambda place: sketches[place].is_small))
    done: dict[int, Drawn | None] = {}
    threads: list[threading.Thread] = []

    def serve(ask: BinaryIO, hear: BinaryIO, work: bytes) -> None:
        # It ends when no sketch is left, or its painter is lost.
        with suppress(Exception):
            ask.write(work)
            while True:
                pickle.dump(left.popleft(), ask)
                ask.flush()
                done.update(pickle.load(hear))

    def finish() -> list["Drawn | None"]:
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)  # on Windows, Ctrl-C cannot break an endless wait
        return [done[k] if k in done else sketch.draw(run) for k, sketch in enumerate(sketches)]

    try:
        if crew:
            work = cloudpickle.dumps((run.data, sketches))
            threads += [
                threading.Thread(target=serve, args=(*each, work), daemon=True) for each in crew.channels
            ]
        for thread in threads:
            thread.start()
        yield finish
    finally:
        if crew and len(done) == len(sketches):
            _waiting.append(crew)
        elif crew:
            crew.stop()
