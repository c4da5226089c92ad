"""The one place that finds a model: by a built-in name, in a file, or as a function.

The built-in models are model files like any other, with their tables in parameter_ranges/.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from uqpipe._errors import InputError, did_you_mean
from uqpipe._model import Model
from uqpipe._ode.model import OdeModel

_PACKAGE = Path(__file__).resolve().parent


def built_in_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_PACKAGE / "models").glob("*.toml"))}


def built_in_tables() -> Path:
    """The folder is inside an installed package, and beside the package in a checkout."""
    installed = _PACKAGE / "parameter_ranges"
    return installed if installed.is_dir() else _PACKAGE.parent / "parameter_ranges"


def papers() -> list[Model]:
    """The built-in models that have published claims."""
    return [model for model in map(find_model, built_in_files()) if model.has_claims]


def find_model(spec: Any, locate: Callable[[str], str] = str) -> Model:
    """A built-in name, a .toml file, file.py:function or a callable. `locate` says where a named file is."""
    if callable(spec) or re.search(r"\.py(?::[^/\\]*)?$", str(spec), re.IGNORECASE):
        from uqpipe._functions.model import load_function

        return load_function(spec if callable(spec) else locate(str(spec)))
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A model is a built-in name, a file or a function, not a {type(spec).__name__}.")
    built_in = built_in_files()
    if isinstance(spec, str) and spec in built_in:
        return OdeModel.read(built_in[spec], f"{spec}.toml", built_in_tables())
    origin = locate(os.fspath(spec))
    path = Path(os.path.expanduser(origin))  # noqa: PTH111, as Path's raises on an unknown user
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".tex"):
        raise InputError(f"{spec} is a table, not a model. Name the model first, and then --ranges {spec}.")
    if not path.is_file() and path.suffix.lower() != ".toml":
        nearby = [*built_in, *(file.name for file in Path(locate(".")).glob("*.toml"))]
        raise InputError(
            f'"{spec}" is not a built-in model, a .toml file or file.py:function.'
            f"{did_you_mean(str(spec), nearby)} The built-in models are {', '.join(built_in)}."
        )
    return OdeModel.read(path, origin, path.parent)
