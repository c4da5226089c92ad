import importlib
import os
import sqlite3
import subprocess
import sys

import pytest

from uqpipe._functions import fingerprint
from uqpipe._functions.model import load_function

NOTEBOOK = """
import dataclasses, enum, functools, logging, math, threading
import numpy as np
import pandas as pd
from scipy.stats import norm

RATE = 2.0
NAMES = {"a", "b", "c", "d"}
WEIGHTS = np.array([1.0, 5.0])
FRAME = pd.DataFrame({"age": [7, 8], "sex": ["f", "m"]})
LOCK, LOG = threading.Lock(), logging.getLogger("model")
UNUSED = 100

class Kind(enum.Enum):
    MILD = 11

@dataclasses.dataclass
class Host:
    size: float = 12.0
    @property
    def area(self): return self.size ** 2
    @staticmethod
    def unit(): return 13

@functools.lru_cache
def cached(n): return n + 14 if n < 1 else cached(n - 1)

def make(shift):
    def inner(x, power=15):
        with LOCK:
            LOG.debug("called")
        total = sum(RATE * len(name) for name in NAMES if name in {"a", "b", "q"})
        parts = [WEIGHTS.sum(), FRAME.age.sum(), Kind.MILD.value, Host().area, Host.unit(), cached(1)]
        return math.sin(x) ** power + shift + total + sum(parts) + norm.cdf(x)
    return inner

f = functools.partial(make(16), power=17)
"""


def in_notebook(text, cell="<cell 1>"):
    namespace = {"__name__": "__main__"}
    exec(compile(text, cell, "exec"), namespace)
    return load_function(namespace["f"]).fingerprint


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RATE = 2.0", "RATE = 2.5"),
        ('"d"}', '"e"}'),
        ("5.0]", "5.000000000000001]"),
        ("[7, 8]", "[7, 9]"),
        ("math.sin", "math.cos"),
        ("+ shift", "- shift"),
        ("** 2", "** 3"),
        ("import norm", "import expon as norm"),
        *((str(number), "99") for number in range(11, 18)),
    ],
)
def test_any_edit_that_a_callable_reaches_changes_it(old, new):
    assert in_notebook(NOTEBOOK.replace(old, new)) != in_notebook(NOTEBOOK)


def test_another_cell_and_unrelated_values_leave_it():
    moved = "\n\n" + NOTEBOOK.replace("UNUSED = 100", "UNUSED = 0")
    assert in_notebook(moved, "<cell 9>") == in_notebook(NOTEBOOK)


def test_it_is_the_same_in_every_process(write):
    path = write("model.py", NOTEBOOK)
    show = "\nfrom uqpipe._functions.model import load_function as load\n"
    show += f"print(load(f).fingerprint, load({f'{path}:f'!r}).fingerprint)"
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", NOTEBOOK + show], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        )
        for seed in "12"
    }
    assert len(printed) == 1
    assert printed.pop().split()[1] == load_function(f"{path}:f").fingerprint


@pytest.mark.parametrize(
    "text",
    [
        "from rates import rate\ndef f(x): return rate() * x",
        "def f(x):\n    import rates\n    return rates.rate() * x",
        "import importlib\ndef f(x): return importlib.import_module('rat' + 'es').rate() * x",
    ],
)
def test_an_edit_to_a_module_two_imports_away_changes_it_and_the_values(write, ready, text):
    spec = f"{write('model.py', text)}:f"
    write("rates.py", "import deep\ndef rate(): return deep.RATE")
    seen = []
    for rate in (2, 3, 2):
        # With the same size and time, cached bytecode would pass for current.
        os.utime(write("deep.py", f"RATE = {rate}"), (0, 0))
        seen.append(load_function(spec).fingerprint)
        assert ready(spec)({"x": [1.0]}).values["y"].item() == rate
    assert seen[0] == seen[2] != seen[1]


def test_data_read_on_import_counts(write):
    text = (
        "from pathlib import Path\nK = float(Path(__file__).with_name('k').read_text())\nf = lambda x: K * x"
    )
    spec = f"{write('model.py', text)}:f"
    assert len({write("k", k) and load_function(spec).fingerprint for k in ("1", "2", "1")}) == 2


@pytest.mark.parametrize("states_version", [True, False])
def test_a_library_counts_by_its_version_and_code_and_not_by_its_dates(write, monkeypatch, states_version):
    spec = f"{write('model.py', 'import somelib' + chr(10) + 'def f(x): return somelib.twice(x)')}:f"

    def installed(version, factor, date):
        code = f"__version__ = '{version}'\n" * states_version + f"def twice(x): return {factor} * x"
        file = write(f"{date}/site-packages/somelib.py", code)
        write(f"{date}/site-packages/somelib.dist-info/METADATA", f"Name: somelib\nVersion: {version}")
        write(f"{date}/site-packages/somelib.dist-info/top_level.txt", "somelib")
        os.utime(file, (date, date))
        with monkeypatch.context() as patch:
            patch.syspath_prepend(file.parent)
            patch.setattr(fingerprint, "_distributions", lambda: {"somelib": ["somelib"]})
            importlib.import_module("somelib")
            found = load_function(spec).fingerprint
        del sys.modules["somelib"]
        return found

    first = installed("1.0", 2, 1000)
    assert installed("1.0", 2, 2000) == first
    assert installed("1.1", 2, 3000) != first
    assert installed("1.0", 3, 4000) != first


def test_two_functions_of_one_file_differ(write):
    path = write("model.py", "def f(x): return x\ndef g(x): return 2 * x")
    assert load_function(f"{path}:f").fingerprint != load_function(f"{path}:g").fingerprint


def test_a_callable_that_cannot_be_looked_into_never_matches():
    database = sqlite3.connect(":memory:")

    def f(x):
        return x * database.execute("select 2").fetchone()[0]

    assert load_function(f).fingerprint != load_function(f).fingerprint
    database.close()
