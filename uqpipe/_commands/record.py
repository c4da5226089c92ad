"""The record of a command, from which its Python function, its command line and its batch job all follow."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from typing import Any

# These say where and how a command runs, and never change its numbers.
RUNNING = ("jobs", "scheduler", "out", "force", "report")


class Kind(Enum):
    """What an option takes, in the words of a docstring. The command line and batches have their own."""

    MODEL = "str, path, callable or loaded model"
    MODELS = "model or list of models"
    TABLE = "path, DataFrame, dict or loaded table"
    DATA = "path or DataFrame"
    PATH = "path"
    ROLES = "str or dict"
    CURVES = "str, list of str or dict"
    VALUES = "dict"
    NAMES = "list of str, or one str with commas"
    TEXTS = "str or list of str"
    TIMES = "float or list of float"
    TEXT = "str"
    NUMBER = "float or str"
    FLOAT = "float"
    COUNT = "int"
    FLAG = "bool"


@dataclass(frozen=True)
class Option:
    """`help` is shown everywhere, and `more` follows it in the docstring.

    An `argument` is given without a flag. `example` is a value in TOML, for a job that lacks it. `reads`
    names the files that count, if it is a folder. A job `inherits` it from a workflow's defaults.
    """

    kind: Kind
    help: str
    metavar: str = ""
    more: str = ""
    argument: bool = False
    example: str = ""
    reads: tuple[str, ...] = ()
    inherits: bool = True


@dataclass(frozen=True)
class Headings:
    """The columns that a table always has, with spaces between. `usual` is what an assertion is about."""

    texts: str = ""
    numbers: str = ""
    usual: str = ""

    @property
    def columns(self) -> list[str]:
        return f"{self.texts} {self.numbers}".split()

    def beside(self, names: Iterable[str], prefix: str) -> list[str]:
        """The headings of further columns that the user has named. One that is taken gets `prefix`."""
        return [prefix * (name in self.columns) + name for name in names]


@dataclass(frozen=True)
class Command:
    """`plan` takes the options, checks them, and gives a `Plan`. The first of `tables` is the main one.

    `view` names a module that may have the functions `brief`, `drawings`, `listings` and `farewell`.
    `withheld` is what a batch says if the result withholds some outputs, which go in its braces.
    """

    name: str
    help: str
    plan: Callable[..., Any]
    options: Mapping[str, Option]
    defaults: Mapping[str, Any]
    tables: Mapping[str, Headings]
    view: str
    withheld: str

    @property
    def table(self) -> str:
        return next(iter(self.tables))

    def planned(self, arguments: Mapping[str, Any]) -> Any:
        given = {name: value for name, value in arguments.items() if name in self.options}
        return self.plan(**{"out": None} | given)

    def shown(self, part: str, *arguments: Any) -> Any:
        """What that function of its view gives; None if there is none."""
        function = getattr(import_module(self.view), part, None) if self.view else None
        return function(*arguments) if function else None


# Importing `uqpipe` declares every command.
COMMANDS: dict[str, Command] = {}


def parameters_section(function: Callable[..., Any], options: Mapping[str, Option]) -> str:
    lines = ["Parameters", "----------"]
    for name, each in inspect.signature(function).parameters.items():
        if option := options.get(name):
            usual = ", optional" if each.default is None else f", default {each.default!r}"
            lines.append(f"{name} : {option.kind.value}" + usual * (each.default is not each.empty))
            lines += [f"    {line}" for line in textwrap.wrap(f"{option.help} {option.more}", 96)]
    return "\n".join([*lines, "", ""])
