"""Global sensitivity and uncertainty analysis of ODE models.

The names in `__all__` are the whole public interface. Each loads on first use, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uqpipe._errors import InputError, RunError, UqpipeWarning
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._commands.analyze.plan import analyze, sample
    from uqpipe._commands.functions import equilibria, reproduce, scenarios, simulate, sweep
    from uqpipe._commands.model import load_model
    from uqpipe._commands.plan import Study
    from uqpipe._commands.result import Result, load_result
    from uqpipe._commands.run.running import run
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
    "Result": "_commands.result",
    "Study": "_commands.plan",
    "analyze": "_commands.analyze.plan",
    "equilibria": "_commands.functions",
    "load_model": "_commands.model",
    "load_ranges": "_inputs.ranges",
    "load_result": "_commands.result",
    "reproduce": "_commands.functions",
    "run": "_commands.run.running",
    "sample": "_commands.analyze.plan",
    "scenarios": "_commands.functions",
    "simulate": "_commands.functions",
    "sweep": "_commands.functions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uqpipe' has no attribute {name!r}")
    return getattr(import_module(f"uqpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
