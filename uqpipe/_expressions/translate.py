"""Syntax tree to graph. The caller says what names, and calls outside the grammar's own, mean."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from operator import mul

from uqpipe._errors import did_you_mean
from uqpipe._expressions.grammar import COMPARISONS, ExpressionError, Syntax, parse
from uqpipe._expressions.graph import Node, apply, constant, maximum, minimum

# How many arguments each takes; None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "abs"), 1),
    "min": None,
    "max": None,
    "where": 3,
}


def translate(tree: Syntax, meaning: Callable[[Syntax], Node]) -> Node:
    if tree.kind == "name" or (tree.kind == "call" and tree.text not in FUNCTIONS):
        return meaning(tree)
    operands = [translate(operand, meaning) for operand in tree.operands]
    if tree.kind == "number":
        node = constant(float(tree.text))
    elif tree.kind == "negate":
        node = -operands[0]
    elif tree.kind == "call":
        check_arguments(tree, FUNCTIONS[tree.text])
        folds = {"min": minimum, "max": maximum}
        node = folds[tree.text](*operands) if tree.text in folds else apply(tree.text, *operands)
    elif tree.operators[0] in COMPARISONS:
        node = reduce(mul, map(_compare, tree.operators, operands, operands[1:]))
    else:
        node = operands[0]
        for op, operand in zip(tree.operators, operands[1:], strict=True):
            node = apply(op, node, operand)
    if node.op == "constant" and not math.isfinite(node.value):
        raise ExpressionError(
            "has a part that is not a finite number",
            tree.start,
            tree.end,
            "Look for a division by zero, a root or log of a negative number, or a value past 1e308.",
        )
    return node


def _compare(op: str, left: Node, right: Node) -> Node:
    return apply(op.replace(">", "<"), right, left) if ">" in op else apply(op, left, right)


def check_arguments(call: Syntax, count: int | None) -> None:
    given = len(call.operands)
    if given != count and (count is not None or given < 2):
        raise ExpressionError(
            f"gives {call.text}() {given} argument{'s' * (given != 1)}",
            call.start,
            call.end,
            f"It takes {'two or more' if count is None else count}, with commas between them.",
        )


def unknown_function(call: Syntax, others: Iterable[str] = ()) -> ExpressionError:
    known = [*FUNCTIONS, *others]
    hint = ' The natural logarithm is "log".' if call.text == "ln" else did_you_mean(call.text, known)
    return ExpressionError(
        f'calls "{call.text}", which is not a function',
        call.start,
        call.start + len(call.text),
        f"For a product write {call.text}*(...). The functions are {', '.join(known)}.{hint}",
    )


def constant_value(text: str) -> float:
    """The value of plain arithmetic, such as `1/(65*365)`."""

    def meaning(tree: Syntax) -> Node:
        if tree.kind == "call":
            raise unknown_function(tree)
        if tree.text in ("pi", "π"):
            return constant(math.pi)
        raise ExpressionError(f'uses the name "{tree.text}"', tree.start, tree.end, "Use numbers only.")

    return float(translate(parse(text), meaning).value)
