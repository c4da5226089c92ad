import pytest

from uqpipe._ode.evaluator import _machinery
from uqpipe._ode.solver import fallback, trajectories


@pytest.fixture(params=["rosenbrock", "explicit"])
def method(request, monkeypatch):
    """Runs a test as for a small model and as for a large one."""
    monkeypatch.setattr(trajectories, "_LARGE", 0 if request.param == "explicit" else 10**6)
    _machinery.cache_clear()
    yield
    _machinery.cache_clear()


@pytest.fixture
def kernel_only(monkeypatch):
    """Fails a test in which a sample goes to SciPy, or takes more than a few thousand steps."""
    monkeypatch.setattr(fallback.Fallback, "solve", lambda *_: pytest.fail("The kernel gave up on a sample."))
    monkeypatch.setattr(trajectories, "_STEP_LIMIT", 30_000)
