"""Tests and kinks on the states or the controls, rounded off over a width that the search takes towards 0.

A test's derivative is 0, so an optimiser would not see that a control can move the time at which it flips.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._expressions.graph import Node, apply, dependants, in_order, rewrite, symbol, total, where
from uqpipe._expressions.operators import KINKS, ORDERED

Widths = Mapping[Node, np.float64]
# Shares of a gap's size. One that passes 0 by less than the second, as a dying count may, has not flipped.
_FIRST_WIDTH, _GRAZING = 0.05, 1e-6


@dataclass(frozen=True, eq=False)
class Smoothing:
    """Each switch is rounded where its gap is within its width of 0. With a width of 0 it is as written."""

    gaps: Sequence[Node]
    widths: Sequence[Node]

    @property
    def none(self) -> Widths:
        return dict.fromkeys(self.widths, np.float64(0))

    def rounded(self, gaps: np.ndarray, earlier: Widths, *, touching: bool = False) -> Widths:
        """With a width for each further switch that flips, or if asked that is only `touching` its threshold.

        `gaps` has the shape (paths, stages, switches).
        """
        low, high = np.fmin.reduce(gaps, axis=1), np.fmax.reduce(gaps, axis=1)
        size = np.median(np.maximum(-low, high), axis=0)
        flips = np.minimum(-low.min(axis=0), high.max(axis=0)) > _GRAZING * size * (-1 if touching else 1)
        first = np.where(flips, _FIRST_WIDTH * size, 0)
        return {name: earlier[name] or width for name, width in zip(self.widths, first, strict=True)}


def smoothed(
    expressions: Sequence[Node], variables: Sequence[Node], rates: Sequence[Node]
) -> tuple[list[Node], Smoothing]:
    """Only the switches in the `rates` count."""
    moving = dependants(rates, variables)
    widths: dict[Node, Node] = {}
    tests: dict[Node, Node] = {}

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node not in moving or node.op not in ("where", *ORDERED, *KINKS):
            return None
        exact = apply(node.op, *args)
        if node.op == "where":
            inside = total(tests[x] for x in in_order(args[:1], tests) if x in tests)
            # A branch may be undefined beyond its own side.
            then, otherwise = (where(apply("==", x, x), x, y) for x, y in (args[1:], args[:0:-1]))
            return where(inside, otherwise + apply("min", args[0], 1) * (then - otherwise), exact)
        gap = args[0] if node.op == "abs" else args[1] - args[0]
        width = widths.setdefault(gap, symbol(f"[width {len(widths)}]"))
        x = where(width < gap, 1, where(gap < -width, -1, gap / width))
        if node.op in ORDERED:
            tests[found := where(width, 0.5 + x * (15 - x * x * (10 - 3 * x * x)) / 16, exact)] = width
            return found
        # Each is the polynomial that meets the exact function with two derivatives.
        size = where(width < gap, gap, where(gap < -width, -gap, width * (3 + x * x * (6 - x * x)) / 8))
        mean = (args[0] + args[-1]) / 2
        return where(width, {"abs": size, "max": mean + size / 2, "min": mean - size / 2}[node.op], exact)

    return rewrite(expressions, rule), Smoothing(list(widths), list(widths.values()))
