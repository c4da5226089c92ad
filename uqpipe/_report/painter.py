"""A process that draws figures for `painters.py`. It gets a result with its sketches, then their places."""

import atexit
import gc
import os
import pickle
import sys
import threading
import warnings
from typing import BinaryIO

# One that is left waiting this long, as in a notebook, gives its memory back.
_IDLE_SECONDS = 300


def main(others: str) -> None:
    """It is asked on standard input. `others` lists the pairs of pipes of any painters that it is to fork."""
    ends = [os.dup(0), os.dup(1), *map(int, filter(None, others.split(",")))]
    os.dup2(2, 1)  # a stray print must not be taken for an answer
    os.close(0)
    atexit.register(os.rmdir, os.environ["TMPDIR"])  # in case the command is killed, and cannot
    gc.disable()
    _load()
    gc.freeze()
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    own = next((pair for pair in pairs[1:] if os.fork() == 0), pairs[0])
    # A painter's death is seen only if no other holds its pipes open.
    for end in set(ends) - set(own):
        os.close(end)
    try:
        _serve(os.fdopen(own[0], "rb"), os.fdopen(own[1], "wb"))
    finally:
        if own != pairs[0]:
            os._exit(0)  # the fonts' folder is the first one's to remove


def _load() -> None:
    """Do all that needs no result."""
    # seaborn can do without these, which take a second to load and serve no plot of ours.
    spared = [name for name in ("scipy.stats", "scipy.cluster") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(spared))  # type: ignore[arg-type]
    import seaborn  # noqa: F401

    for name in spared:
        del sys.modules[name]
    from uqpipe._report import figures, saving, style  # noqa: F401
    from uqpipe._report.plots import chart, indices, sample  # noqa: F401

    with style.figure_style():
        figure = chart.Sheet(figsize=(1, 1))
        figure.suptitle("a $b_c$")
        saving.files_of(figure)


def _serve(asked: BinaryIO, answers: BinaryIO) -> None:
    """Until the command ends, however it ends, which closes the pipe."""
    from uqpipe._report.view import RunView

    while True:
        idle = threading.Timer(_IDLE_SECONDS, os._exit, [0])
        idle.start()
        try:
            message = pickle.load(asked)
        finally:
            idle.cancel()
        if isinstance(message, tuple):
            run, sketches = RunView(message[0]), message[1]
            continue
        with warnings.catch_warnings(record=True) as warned:
            drawn = sketches[message].draw(run)
        answers.write(pickle.dumps({} if warned else {message: drawn}))
        answers.flush()
        # A figure is one great cycle, and none of it is garbage until now.
        gc.collect()
