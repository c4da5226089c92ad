"""The content of a model file as TOML, in which any text stays text."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

_BARE = re.compile(r"[A-Za-z0-9_]+")
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def toml_text(content: Mapping[str, Any]) -> str:
    """A table is a section, and so is each table in a list. Those inside them are written inline."""
    top, sections = [], []
    for key, value in content.items():
        if isinstance(value, dict):
            sections += ["", f"[{_key(key)}]", *_lines(value)] * bool(value)
        elif isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            sections += [line for entry in value for line in ("", f"[[{_key(key)}]]", *_lines(entry))]
        else:
            top += _lines({key: value})
    return "\n".join([*top, *sections, ""])


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if _BARE.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str):
        letters = (_ESCAPES.get(c) or (c if c.isprintable() else f"\\U{ord(c):08X}") for c in value)
        return f'"{"".join(letters)}"'
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).lower()
