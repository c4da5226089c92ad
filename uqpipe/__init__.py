"""Global sensitivity and uncertainty analysis of ODE models.

The names in `__all__` are the whole public interface. Each loads on first use, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uqpipe._errors import InputError, RunError, UqpipeWarning
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._commands.model import load_model
    from uqpipe._commands.pipeline.external import analyze, sample
    from uqpipe._commands.pipeline.result import Result, load_result
    from uqpipe._commands.pipeline.running import run
    from uqpipe._commands.studies.functions import equilibria, reproduce, scenarios, simulate, sweep
    from uqpipe._commands.studies.study import Study
    from uqpipe._inputs.ranges import load_ranges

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
    "Result": "_commands.pipeline.result",
    "Study": "_commands.studies.study",
    "analyze": "_commands.pipeline.external",
    "equilibria": "_commands.studies.functions",
    "load_model": "_commands.model",
    "load_ranges": "_inputs.ranges",
    "load_result": "_commands.pipeline.result",
    "reproduce": "_commands.studies.functions",
    "run": "_commands.pipeline.running",
    "sample": "_commands.pipeline.external",
    "scenarios": "_commands.studies.functions",
    "simulate": "_commands.studies.functions",
    "sweep": "_commands.studies.functions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uqpipe' has no attribute {name!r}")
    return getattr(import_module(f"uqpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
