"""The methods, by the names that users give. Listing the names imports no method, and so no NumPy."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING

from uqpipe._errors import InputError, did_you_mean

if TYPE_CHECKING:
    from uqpipe._analysis.methods.record import Method

# Each has a module of that name here, which holds its record under that name in capitals.
NAMES = ("local", "prcc", "sobol", "morris", "efast", "pawn", "delta")
DEFAULT_METHODS = ("local", "prcc", "sobol")


class _Methods(Mapping[str, "Method"]):
    def __getitem__(self, name: str) -> "Method":
        if name not in NAMES:
            raise KeyError(name)
        return getattr(import_module(f"{__name__}.{name}"), name.upper())

    def __iter__(self) -> Iterator[str]:
        return iter(NAMES)

    def __len__(self) -> int:
        return len(NAMES)


METHODS = _Methods()


def method_named(name: str) -> "Method":
    if name not in NAMES:
        raise InputError(f'There is no method "{name}".{did_you_mean(name, NAMES)} Use {", ".join(NAMES)}.')
    return METHODS[name]


def by_precedence() -> "list[Method]":
    """The first of these that has any value ranks an output's parameters. The local method is last."""
    return sorted(METHODS.values(), key=lambda method: (not method.design, method.precedence))
