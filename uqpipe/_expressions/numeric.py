"""Evaluating a graph with NumPy, on single numbers or on whole arrays of samples."""

from collections.abc import Mapping, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np

from uqpipe._expressions.graph import Node, in_order
from uqpipe._expressions.operators import OPERATORS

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
    _, strengths, directions = np.linalg.svd(rates / sizes)
    return directions[strengths < limit], sizes


def take(values: Mapping[_Key, Any], rows: Any) -> dict[_Key, Any]:
    """The given rows of each array in `values`."""
    return {key: column[rows] for key, column in values.items()}


def put(values: Values, rows: Any, new: Values) -> None:
    """Overwrite the given rows of each array in `values`."""
    for key, column in values.items():
        column[rows] = new[key]
