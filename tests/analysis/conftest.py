from dataclasses import dataclass, field

import numpy as np
import pytest

from uqpipe._analysis.analysis import analyse, conclude
from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.methods import METHODS
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import data_design, make_design
from uqpipe._inputs.ranges import load_ranges


@dataclass
class Held:
    """Evaluations in memory, with a record of what was read."""

    design: object
    values: np.ndarray
    reads: list = field(default_factory=list)

    def design_of(self, output):
        return self.design

    def read(self, output, start, stop):
        self.reads.append((start, stop))
        return self.values[start * self.design.block_rows : stop * self.design.block_rows]


def _held(design, model):
    values = np.asarray(model(*design.values(0, design.blocks).T), dtype=float)
    return Held(design, values.reshape(len(values), -1))


@pytest.fixture(scope="session")
def held():
    return _held


@pytest.fixture(scope="session")
def study():
    """Analyse y = model(*columns). `ranges` is a mapping, parameters, or a count of inputs on 0 to 1."""

    def run(
        model,
        ranges,
        methods,
        *,
        samples=1024,
        seed=0,
        second_order=False,
        output=None,
        local=None,
        allow_failures=False,
    ):
        if isinstance(ranges, int):
            ranges = dict.fromkeys("abcdefgh"[:ranges], (0, 1))
        parameters = load_ranges(ranges).parameters if isinstance(ranges, dict) else ranges
        evaluations = {
            kind: _held(
                make_design(kind, parameters, samples=samples, seed=seed, second_order=second_order), model
            )
            for kind in {METHODS[method].design for method in methods} - {None}
        }
        return conclude(Examiner(evaluations, methods, seed, allow_failures), [output or Output("y")], local)

    return run


@pytest.fixture(scope="session")
def study_data():
    """Analyse a table of inputs named a, b, c, … and one output."""

    def run(x, y, methods=("prcc",), **options):
        data = _held(data_design(list("abcdefgh"[: x.shape[1]]), x), lambda *_: y)
        return analyse({"data": data}, [Output("y")], methods=methods, seed=0, **options)

    return run


@pytest.fixture(scope="session")
def rows():
    """One method's rows at one time, by parameter."""

    def pick(analysis, method, time=None):
        table = analysis.indices[analysis.indices["method"] == method]
        return table[table["time"].isna() if time is None else table["time"] == time].set_index("parameter")

    return pick


@dataclass(frozen=True)
class Ishigami:
    ranges = dict.fromkeys("abc", (-np.pi, np.pi))
    _a, _b, _ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = _a + _b + _ac
    first = np.array([_a, _b, 0]) / variance
    total = np.array([_a + _ac, _b, _ac]) / variance
    second = np.array([0, _ac, 0]) / variance

    def __call__(self, a, b, c):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


@pytest.fixture(scope="session")
def ishigami():
    return Ishigami()
