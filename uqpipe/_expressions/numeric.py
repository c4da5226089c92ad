"""Evaluating a graph with NumPy, and saying where and why a value is not a finite number."""

from collections.abc import Mapping, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np

from uqpipe._expressions.graph import Node, in_order, symbol, symbols_in
from uqpipe._expressions.operators import OPERATORS
from uqpipe._expressions.translate import rule
from uqpipe._expressions.writing import text_of

_Key = TypeVar("_Key")

Values = Mapping[Node, Any]


class Formula:
    """Expressions made ready for repeated evaluation.

    `given` are nodes whose values the caller supplies although they are not symbols. Values must be
    NumPy floats or arrays, so that a division by zero gives inf and not an exception.
    """

    def __init__(self, roots: Sequence[Node], given: Sequence[Node] = ()) -> None:
        leaves = set(given)
        order = in_order(roots, leaves)
        place = {node: i for i, node in enumerate(order)}
        self._inputs = [(place[node], node) for node in order if node.op == "symbol" or node in leaves]
        self._start = [np.float64(node.value) if node.op == "constant" else None for node in order]
        self._roots = [place[root] for root in roots]
        computed = [node for node in order if node.args and node not in leaves]
        last_use = {arg: node for node in computed for arg in node.args}
        for root in roots:
            last_use.pop(root, None)
        self._steps = [
            (
                place[node],
                _on_arrays(node.op),
                [place[arg] for arg in node.args],
                [place[arg] for arg in node.args if last_use.get(arg) is node],
            )
            for node in computed
        ]

    def __call__(self, values: Values) -> list[Any]:
        slots: list[Any] = self._start.copy()
        for place, node in self._inputs:
            slots[place] = values[node]
        with np.errstate(all="ignore"):
            for place, operation, args, spent in self._steps:
                slots[place] = operation(*[slots[arg] for arg in args])
                for arg in spent:
                    slots[arg] = None
        return [slots[root] for root in self._roots]

    def table(self, values: Values, rows: int) -> np.ndarray:
        """The results as an array of shape (rows, expressions)."""
        result = np.empty((len(self._roots), rows))
        for i, column in enumerate(self(values)):
            result[i] = column
        return result.T


@cache
def _on_arrays(op: str) -> Any:
    return resolve_name(OPERATORS[op].array) if OPERATORS[op].array else OPERATORS[op].value


def conserved_sums(rates: np.ndarray, sizes: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights, a row for each, of the sums that the `rates` (points, states) change by less than `limit`.

    They are for states in units of their `sizes`, which are given back with 1 in place of 0.
    """
    sizes = np.where(sizes == 0, 1, sizes)
    _, strengths, directions = np.linalg.svd(rates / sizes, full_matrices=False)
    return directions[strengths < limit], sizes


def take(values: Mapping[_Key, Any], rows: Any) -> dict[_Key, Any]:
    """The given rows of each array in `values`."""
    return {key: column[rows] for key, column in values.items()}


def put(values: Values, rows: Any, new: Values) -> None:
    """Overwrite the given rows of each array in `values`."""
    for key, column in values.items():
        column[rows] = new[key]


_SLAB_NUMBERS = 2_000_000
_LONGEST = 60
_OPERANDS = [symbol(name) for name in "abc"]


def causes(expressions: Sequence[Node], values: Values, rows: int) -> dict[int, tuple[int, str]]:
    """For each row that has one, the first expression that is not finite, and words such as "divides 0 by 0".

    An expression that only passes on a value which was given as NaN has no cause of its own.
    """
    order = in_order(expressions)
    formula, slab, found = Formula(order), max(1, _SLAB_NUMBERS // len(order)), {}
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
        words: dict[Node, list[str]] = {}
        for k, expression in reversed(list(enumerate(expressions))):
            for row in np.flatnonzero(culprits[expression] >= 0).tolist():
                if (node := order[culprits[expression][row]]).args:
                    words[node] = words.get(node) or _worded(node, [seen[arg] for arg in node.args])
                    found[start + row] = k, words[node][row]
    return found


def _worded(node: Node, operands: Sequence[np.ndarray]) -> list[str]:
    """For each row of the operands' values, the words for a result that is not finite."""
    names = dict(zip("abc", map(described, node.args), strict=False))
    values = dict(zip(_OPERANDS, operands, strict=False))
    found = np.full(len(operands[0]), f"overflows in {described(node)}", dtype=object)
    for when, text in reversed([*OPERATORS[node.op].undefined.items()]):
        words, _, cure = text.partition("|")
        # A cure is there to be copied, which one with an abridged operand cannot be.
        is_whole = cure.format(**names).count("…") == cure.count("…")
        found[Formula([rule(when)(_OPERANDS)])(values)[0] != 0] = (words + cure * is_whole).format(**names)
    return found.tolist()


def described(node: Node) -> str:
    """Its text if that is short, and otherwise the names in it."""
    is_small = len(in_order([node])) <= _LONGEST / 4
    if is_small and (text := text_of(node, _LONGEST, digits=6)) and "[" not in text:
        return text
    names = [each.value for each in symbols_in([node]) if "[" not in each.value]
    return f"(… {', '.join(names[:4])} …)" if names else "(…)"
