"""Expressions to follow along a solution, which are asked for outside the model's file."""

from collections.abc import Iterable
from itertools import accumulate, pairwise

from uqpipe._errors import InputError, did_you_mean
from uqpipe._expressions.grammar import ExpressionError, Syntax, parse
from uqpipe._expressions.graph import Node, constant, substitute, symbol
from uqpipe._expressions.translate import check_arguments, translate, unknown_function
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.scope import CONSTANTS, MEASURES

CLOCK = "time"
_ONE_NUMBER = (
    "A column is a curve, such as I/N. For a running total, add a state whose rate is what you want to count."
)


def read_columns(definition: Definition, asked: str | Iterable[str] | None) -> dict[str, Node]:
    """Each column by its heading, which is its text. Without any, they are the states."""
    given = definition.file.equations if asked is None else asked
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [text for entry in entries if isinstance(entry, str) for text in _split(entry)]
    if not texts or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"columns is {asked!r:.60}. Give names or expressions, such as I and I/N.")
    names, columns = _names(definition), {}
    for text in (" ".join(text.split()) for text in texts):
        if text != CLOCK:
            columns[text] = _column(definition, names, text)
        elif CLOCK in names:
            columns[f"state.{CLOCK}"] = names[CLOCK]
    if not columns:
        raise InputError(f"{CLOCK} is always the first column. Name another, or none for all the states.")
    return columns


def _split(text: str) -> list[str]:
    """At the commas that are outside all brackets."""
    depths = accumulate((letter == "(") - (letter == ")") for letter in text)
    cuts = [at for at, depth in enumerate(depths) if text[at] == "," and depth <= 0]
    parts = (text[start + 1 : stop] for start, stop in pairwise([-1, *cuts, len(text)]))
    return [part for part in parts if part.strip()]


def _names(definition: Definition) -> dict[str, Node]:
    """As in the file, a state, definition or parameter hides an output of its name."""
    names = {}
    for name, node in definition.outputs.items():
        measures = definition.measures_in([name])
        if all(measure.kind == "series" for measure in measures.values()):
            names[name] = substitute([node], {key: each.expression for key, each in measures.items()})[0]
    names |= {name: constant(value) for name, value in CONSTANTS.items()}
    names |= {name: symbol(name) for name in ("t", *definition.parameters, *definition.file.equations)}
    return names | dict(definition.defined)


def _column(definition: Definition, names: dict[str, Node], text: str) -> Node:
    def meaning(tree: Syntax) -> Node:
        name, span = tree.text, (tree.start, tree.end)
        if tree.kind == "call":
            if name not in MEASURES:
                raise unknown_function(tree)
            if name != "series":
                raise ExpressionError(f"calls {name}(), which gives one number", *span, _ONE_NUMBER)
            check_arguments(tree, 1)
            return translate(tree.operands[0], meaning)
        if name in names:
            return names[name]
        if name in definition.outputs:
            problem = f'uses the output "{name}", which takes one number from the solution'
            raise ExpressionError(problem, *span, _ONE_NUMBER)
        states = ", ".join(list(definition.file.equations)[:40])
        hint = 'Time is "t".' if name == CLOCK else did_you_mean(name, names).strip()
        raise ExpressionError(
            f'uses "{name}", which is not a state, a definition or a parameter of the model',
            *span,
            hint or f"The states are {states}.",
        )

    try:
        return translate(parse(text), meaning)
    except ExpressionError as error:
        raise definition.source.expression_error(("a column",), text, error) from None
