"""From what a user names as a model to its equations or its function."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uqpipe import _limits
from uqpipe._catalogue import built_in_files, built_in_tables
from uqpipe._errors import InputError, did_you_mean
from uqpipe._functions import FunctionModel, load_function
from uqpipe._inputs.ranges.choices import read_choices
from uqpipe._ode.language.definition import Definition, read_definition
from uqpipe._tables.finding import encoding_warnings
from uqpipe._text import read_text
from uqpipe._toml import Source


@dataclass(frozen=True, eq=False)
class Found:
    """`name` is fit for a folder, and `table` is the model's own table, which has `columns`."""

    name: str
    content: Definition | FunctionModel
    table: Path | None = None
    warnings: tuple[str, ...] = ()
    columns: object = None


def find_model(spec: str | os.PathLike[str] | Callable[..., Any]) -> Found:
    """A built-in name, a .toml file, file.py:function or a callable."""
    if callable(spec) or re.search(r"\.py(?::[^/\\]*)?$", str(spec), re.IGNORECASE):
        function = load_function(spec if callable(spec) else str(spec))
        return Found(function.name, function)
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A model is a built-in name, a file or a function, not a {type(spec).__name__}.")
    built_in, path = built_in_files(), Path(spec).expanduser()
    if isinstance(spec, str) and spec in built_in:
        return _from_file(built_in[spec], f"{spec}.toml", built_in_tables())
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".tex"):
        raise InputError(f"{spec} is a table, not a model. Name the model first, and then --ranges {spec}.")
    if not path.is_file() and path.suffix.lower() != ".toml":
        nearby = [*built_in, *(file.name for file in Path().glob("*.toml"))]
        raise InputError(
            f'"{spec}" is not a built-in model, a .toml file or file.py:function.'
            f"{did_you_mean(str(spec), nearby)} The built-in models are {', '.join(built_in)}."
        )
    return _from_file(path, str(spec), path.parent)


def _from_file(path: Path, origin: str, tables: Path) -> Found:
    decoded = read_text(path, limit=_limits.MODEL_FILE_BYTES)
    definition = read_definition(Source(decoded.text, origin))
    table = tables / definition.file.ranges if definition.file.ranges else None
    try:
        read_choices(definition.file.columns)
    except InputError as error:
        raise definition.source.error(("columns",), "cannot be read", str(error)) from None
    name = path.stem.strip(". ") or "model"
    return Found(name, definition, table, encoding_warnings(decoded, origin), definition.file.columns)
