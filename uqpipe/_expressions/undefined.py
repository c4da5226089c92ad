"""Where an expression stops being a finite number, and why, in words."""

from collections.abc import Sequence

import numpy as np

from uqpipe._expressions.graph import Node, in_order, symbols_in
from uqpipe._expressions.numeric import Formula, Values, take

_SLAB_NUMBERS = 2_000_000
_LONGEST = 60
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 2, "^": 3}


def causes(expressions: Sequence[Node], values: Values, rows: int) -> dict[int, tuple[int, str]]:
    """For each row that has one, the first expression that is not finite, and words such as "divides 0 by 0".

    An expression that only passes on a value which was given as NaN has no cause of its own.
    """
    order = in_order(expressions)
    formula, slab, found = Formula(order), max(1, _SLAB_NUMBERS // len(order)), {}
    words: dict[tuple[Node, bool, bool], str] = {}
    for start in range(0, rows, slab):
        size = min(slab, rows - start)
        seen = dict(zip(order, formula.table(take(values, slice(start, start + size)), size).T, strict=True))
        culprits: dict[Node, np.ndarray] = {}
        for place, node in enumerate(order):
            culprit = np.full(size, place)
            if node.op == "where":
                culprit = np.where(seen[node.args[0]] != 0, culprits[node.args[1]], culprits[node.args[2]])
            else:
                for arg in reversed(node.args):
                    culprit = np.where(culprits[arg] < 0, culprit, culprits[arg])
            culprits[node] = np.where(np.isfinite(seen[node]), -1, culprit)
        for k, expression in reversed(list(enumerate(expressions))):
            for row in np.flatnonzero(culprits[expression] >= 0).tolist():
                if (node := order[culprits[expression][row]]).args:
                    first, last = (float(seen[node.args[end]][row]) for end in (0, -1))
                    key = (node, first == 0, last == 0 if node.op == "/" else first < 0)
                    words[key] = words.get(key) or _worded(node, first, last)
                    found[start + row] = k, words[key]
    return found


def _worded(node: Node, first: float, last: float) -> str:
    base = described(node.args[0])
    if node.op == "/" and last == 0:
        divisor = described(node.args[1])
        guard = f", which a guard such as where({divisor} > 0, …, 0) avoids" * (
            first == 0 and "…" not in divisor
        )
        return f"divides {'0 ' * int(first == 0)}by {divisor} = 0{guard}"
    if node.op in ("log", "log10", "sqrt", "^") and first <= 0:
        taken = {"sqrt": "the square root", "^": "a negative power" if first == 0 else "a fractional power"}
        return (
            f"takes {taken.get(node.op, 'the log')} of {base}, which is {'0' if first == 0 else 'negative'}"
        )
    return f"overflows in {described(node)}"


def described(node: Node) -> str:
    """Its text if that is short, and otherwise the names in it."""
    is_small = len(in_order([node])) <= _LONGEST / 4
    if is_small and len(text := _text(node)) <= _LONGEST and "[" not in text:
        return text
    names = [each.value for each in symbols_in([node]) if "[" not in each.value]
    return f"(… {', '.join(names[:4])} …)" if names else "(…)"


def _text(node: Node, binding: int = 0) -> str:
    if not node.args:
        return node.value if node.op == "symbol" else f"{node.value:g}"
    if node.op.isalnum() and node.op != "neg":
        return f"{node.op}({', '.join(map(_text, node.args))})"
    own = _BINDING.get(node.op, 0)
    if node.op == "neg":
        text = f"-{_text(node.args[0], own)}"
    else:
        sign = node.op if own > 1 else f" {node.op} "
        text = _text(node.args[0], own + (node.op == "^")) + sign + _text(node.args[1], own + 1)
    return f"({text})" if own < binding else text
