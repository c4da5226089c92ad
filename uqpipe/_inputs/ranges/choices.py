"""--columns: the user's word on which column holds what."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from uqpipe._errors import InputError, did_you_mean
from uqpipe._inputs.ranges.roles import ROLES, folded
from uqpipe._tables.grid import Row, cell_text, quoted

ColumnsLike = str | Mapping[str, str | int]
# By role: a header, a position from 1, or "" for no column at all.
Choices = Mapping[str, str | int]

_KEYS = {"parameter" if role == "name" else role: role for role in ROLES}
_EXAMPLE = "parameter=Symbol,baseline=Est,low=3,high=4"
_ENTRY = r"\s*[A-Za-z]+\s*=(?!=)"


def read_choices(columns: object) -> Choices:
    if columns is None:
        return {}
    if isinstance(columns, str):
        pairs = [entry.partition("=") for entry in re.split(f",(?={_ENTRY})", columns)]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"columns is {quoted(columns)}. Write it like {_EXAMPLE}.")
        entries = [(key.strip(), column) for key, _, column in pairs]
    elif isinstance(columns, Mapping):
        entries = list(columns.items())
    else:
        raise InputError(f'columns is a {type(columns).__name__}. Give a dict, or text like "{_EXAMPLE}".')
    choices: dict[str, str | int] = {}
    for key, column in entries:
        if (role := _KEYS.get(str(key).casefold())) is None:
            raise InputError(
                f"columns has the key {quoted(str(key))}.{did_you_mean(str(key), _KEYS)} "
                f"Put one of {', '.join(_KEYS)} before the = and the table's own header after it."
            )
        if role in choices:
            raise InputError(f"columns gives {key} twice. Keep one.")
        choices[role] = _column(key, column)
    return choices


def _column(key: str, column: object) -> str | int:
    text = re.sub(r"""^(["'])(.*)\1$""", r"\2", str(column).strip())
    if isinstance(column, bool) or not isinstance(column, str | int) or re.fullmatch(r"0+|-\d+", text):
        raise InputError(f"columns gives {key} as {column!r}. Give a header, or a position from 1.")
    return int(text) if re.fullmatch(r"[0-9]{1,5}", text) and text == str(column).strip() else text


def is_choice(entry: object) -> bool:
    return isinstance(entry, str) and bool(re.match(_ENTRY, entry))


def split_columns(columns: object) -> tuple[Any, ColumnsLike | None]:
    """`simulate` has expressions as its columns too. Those, and the entries that are about the table."""
    if isinstance(columns, Mapping) and set(columns) <= set(_KEYS):
        return None, columns
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
    entries = list(columns) if is_several else [columns]  # type: ignore[call-overload]
    chosen = [str(entry) for entry in entries if is_choice(entry)]
    if not chosen:
        return entries if is_several else columns, None
    return [entry for entry in entries if entry not in chosen] or None, ",".join(chosen)


def named_headers(choices: Choices) -> list[str]:
    return [choice for choice in choices.values() if isinstance(choice, str) and choice]


def position_of(header: Row, column: str | int) -> list[int]:
    """The columns, from 0, that have this header or position."""
    if isinstance(column, int):
        return [column - 1]
    texts = [cell_text(cell) for cell in header.cells]
    exact = [at for at, text in enumerate(texts) if text == column]
    return exact or [at for at, text in enumerate(texts) if folded(text) == folded(column) != ""]


def written(of: Mapping[str, int]) -> str:
    """The option that would give these columns, counted from 0."""
    keys = {role: key for key, role in _KEYS.items()}
    return "--columns " + ",".join(f"{keys[role]}={of[role] + 1}" for role in ROLES if role in of)
