"""The built-in models: model files like any other, with their tables in parameter_ranges/."""

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def built_in_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_PACKAGE / "models").glob("*.toml"))}


def built_in_titles() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in built_in_files().items()}


def built_in_tables() -> Path:
    """The folder is inside an installed package, and beside the package in a checkout."""
    installed = _PACKAGE / "parameter_ranges"
    return installed if installed.is_dir() else _PACKAGE.parent / "parameter_ranges"
