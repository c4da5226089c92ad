"""Numbers and names, as a user gives them in an option or a keyword."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from uqpipe._errors import InputError
from uqpipe._tables.numbers import parse_number


def as_number(name: str, value: float | str) -> float:
    """A finite number from an option, which may be written as in a table."""
    try:
        number = parse_number(value) if isinstance(value, str) else float(value)
    except (InputError, TypeError) as error:
        raise InputError(f"{name}: {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} is {value}. Give a finite number.")
    return number


def names_in(names: str | Iterable[str] | None) -> Sequence[str] | None:
    """A list of names, which may be given as one text with commas."""
    if names is None:
        return None
    return (
        [name.strip() for name in names.split(",") if name.strip()] if isinstance(names, str) else list(names)
    )


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Text such as 1e4 counts."""
    try:
        number = int(value) if isinstance(value, str) and value.isdecimal() else value
        number = float(number) if isinstance(number, str) else number
        if not isinstance(value, bool) and least <= number <= most and number == int(number):
            return int(number)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {str(value)[:40]}. Give a whole number from {least} to {most:,}.")
