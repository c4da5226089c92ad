"""Global sensitivity and uncertainty analysis of ODE models.

The names in `__all__` are the whole public interface. Start with `help(uqpipe.run)`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Importing a command registers it, for the command line and for batches too.
from uqpipe._commands.analyze import analyze
from uqpipe._commands.control import control
from uqpipe._commands.equilibria import equilibria
from uqpipe._commands.reduce import reduce
from uqpipe._commands.reproduce import reproduce
from uqpipe._commands.run import run
from uqpipe._commands.sample import sample
from uqpipe._commands.scenarios import scenarios
from uqpipe._commands.simulate import simulate
from uqpipe._commands.sweep import sweep
from uqpipe._errors import InputError, RunError, UqpipeWarning
from uqpipe._version import __version__

if TYPE_CHECKING:
    from uqpipe._commands.model import load_model
    from uqpipe._commands.result import Result, Study, load_result
    from uqpipe._inputs.ranges import load_ranges

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "Study",
    "UqpipeWarning",
    "__version__",
    "analyze",
    "control",
    "equilibria",
    "load_model",
    "load_ranges",
    "load_result",
    "reduce",
    "reproduce",
    "run",
    "sample",
    "scenarios",
    "simulate",
    "sweep",
]

# These need NumPy and pandas, and so load on first use: the command starts fast without them.
_HOMES = {
    "Result": "_commands.result",
    "Study": "_commands.result",
    "load_model": "_commands.model",
    "load_ranges": "_inputs.ranges",
    "load_result": "_commands.result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uqpipe' has no attribute {name!r}")
    return getattr(import_module(f"uqpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
