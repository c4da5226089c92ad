"""Global sensitivity and uncertainty analysis of ODE models.

The names in `__all__` are the whole public interface. Each loads on first use, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uqpipe._errors import InputError, RunError, UqpipeWarning
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._pipeline.external import analyze, sample
    from uqpipe._pipeline.result import Result, load_result
    from uqpipe._pipeline.running import run
    from uqpipe._ranges import load_ranges
    from uqpipe._setup import load_model
    from uqpipe._studies.functions import equilibria, reproduce, scenarios, simulate, sweep
    from uqpipe._studies.study import Study

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "Study",
    "UqpipeWarning",
    "__version__",
    "analyze",
    "equilibria",
    "load_model",
    "load_ranges",
    "load_result",
    "reproduce",
    "run",
    "sample",
    "scenarios",
    "simulate",
    "sweep",
]

_HOMES = {
    "Result": "_pipeline.result",
    "Study": "_studies.study",
    "analyze": "_pipeline.external",
    "equilibria": "_studies.functions",
    "load_model": "_setup",
    "load_ranges": "_ranges",
    "load_result": "_pipeline.result",
    "reproduce": "_studies.functions",
    "run": "_pipeline.running",
    "sample": "_pipeline.external",
    "scenarios": "_studies.functions",
    "simulate": "_studies.functions",
    "sweep": "_studies.functions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uqpipe' has no attribute {name!r}")
    return getattr(import_module(f"uqpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
