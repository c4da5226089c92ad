import textwrap

import numpy as np
import pytest

from uqpipe._functions.model import load_function
from uqpipe._functions.probing import probed


@pytest.fixture
def write(tmp_path):
    """Writes a file under the test's folder and gives its path."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    return write


@pytest.fixture
def ready():
    """An evaluator probed on five rows between 0.2 and 0.8."""

    def ready(function, outputs=None, whole=(), arrays=True):
        model = load_function(function)
        rng = np.random.default_rng(0)
        probe = {name: rng.uniform(0.2, 0.8, 5) for name in model.parameters if name not in model.optional}
        probe |= {name: np.array([2.0, 1, 3, 2, 4]) for name in whole}
        return probed(model.program, model.origin, probe, outputs, whole, arrays)

    return ready
