import importlib
import os
import pickle
import shutil
import sys
import threading

import cloudpickle
import numpy as np
import pytest
from joblib.externals.loky import ProcessPoolExecutor

from uqpipe._errors import InputError, RunError

X = {"x": np.linspace(0.1, 0.9, 12)}
SIBLING = """
import dataclasses, functools
rate = 1.0

@dataclasses.dataclass
class Host:
    size: float

@functools.cache
def factorial(n): return n * factorial(n - 1) if n else 1

def grown(): return Host(rate).size * factorial(3)
"""
MODELS = {
    "sets a sibling's global": """
        import sibling
        def f(x):
            sibling.rate = x
            return sibling.grown()
        """,
    "imports when called": """
        def f(x):
            from sibling import grown
            return x * grown()
        """,
    "read a file and drew a number on import": """
        import pathlib, random
        K = len(pathlib.Path(__file__).with_name("sibling.py").read_text()) + random.random()
        def f(x): return K * x
        """,
    "holds what cannot be pickled": """
        import threading
        from sibling import grown
        LOCK = threading.Lock()
        def f(x):
            with LOCK:
                return x * grown()
        """,
    "changed a library's setting on import": """
        import os
        os.environ["MODEL_SCALE"] = "7"
        def f(x): return x * float(os.environ.get("MODEL_SCALE", 1))
        """,
    "fails": "def f(x): return 1 / int(x < 0.85)",
}


@pytest.fixture(scope="module")
def in_worker():
    with ProcessPoolExecutor(max_workers=1) as pool:
        # Started now, so that it inherits nothing from the models.
        pool.submit(int).result()
        yield lambda evaluator: pool.submit(evaluator, X).result()


@pytest.mark.parametrize("name", MODELS)
def test_a_worker_without_the_files_gives_the_same(write, ready, in_worker, monkeypatch, name):
    monkeypatch.setenv("MODEL_SCALE", "1")
    write("study/sibling.py", SIBLING)
    path = write("study/model.py", MODELS[name])
    evaluator = ready(f"{path}:f")
    shutil.rmtree(path.parent)
    here, there = evaluator(X), in_worker(evaluator)
    assert np.isfinite(here.values["y"][:-1]).all()
    np.testing.assert_array_equal(there.values["y"], here.values["y"])
    assert there.reasons == here.reasons


def test_an_imported_function_travels_as_code_and_not_as_a_name(write, ready, in_worker, monkeypatch):
    write("study/travelling_rates.py", "def rate(): return 3")
    path = write("study/travelling.py", "from travelling_rates import rate\ndef f(x): return rate() * x")
    monkeypatch.syspath_prepend(path.parent)
    evaluator = ready(importlib.import_module("travelling").f)
    del sys.modules["travelling"], sys.modules["travelling_rates"]
    shutil.rmtree(path.parent)
    np.testing.assert_array_equal(in_worker(evaluator).values["y"][:, 0], 3 * X["x"])
    assert not cloudpickle.list_registry_pickle_by_value()


def test_a_notebook_function_travels(ready, in_worker):
    namespace = {"__name__": "__main__"}
    exec("import math\nK = 2\ndef g(x): return K * x\ndef f(x): return math.fabs(g(x))", namespace)
    evaluator = ready(namespace["f"])
    assert not evaluator.threaded
    np.testing.assert_array_equal(in_worker(evaluator).values["y"][:, 0], 2 * X["x"])


def test_a_worker_that_would_give_other_values_stops_the_run(ready, in_worker, monkeypatch):
    monkeypatch.setenv("ONLY_HERE", "7")
    evaluator = ready(lambda x: x * float(os.environ.get("ONLY_HERE", 1)))
    with pytest.raises(RunError, match="y has another value there"):
        in_worker(evaluator)


def test_a_callable_that_cannot_travel_stays_in_this_process(ready):
    lock = threading.Lock()
    evaluator = ready(lambda x: float(x) + lock.locked())
    assert evaluator.threaded
    assert "runs on one core" in evaluator.warnings[0]
    with pytest.raises(InputError, match="cannot be sent to another process"):
        pickle.dumps(evaluator)
