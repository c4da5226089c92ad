"""Facts about the surface on which a test changes its answer, found by trying random points on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._expressions.calculus import along
from uqpipe._expressions.graph import ONE, Node, in_order, symbols_in, total
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.operators import ORDERED
from uqpipe._ode.language.system import TIME

# What holds at this many random points is taken to hold everywhere.
_POINTS = 128
_Point = dict[Node, np.ndarray]


@dataclass(frozen=True, eq=False)
class Surface:
    """Where `low` = `high`: the `roots` in one `variable`, or NaN, and the `signs` of the slopes there."""

    low: Node
    high: Node
    variable: Node
    roots: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, low: Node, high: Node, variables: Sequence[Node], modes: Sequence[Node]) -> "Surface":
        """`modes` are the symbols that are either 0 or 1."""
        return cls(low, high, *_roots(high - low, variables, _random_point([low, high], modes), ()))

    def side_of(self, other: "Surface") -> int:
        """1 if the two tests are one, however they are written; −1 if they are opposites; otherwise 0."""
        if {self.low, self.high} == {other.low, other.high}:
            return 1 if self.low is other.low else -1
        found = np.isfinite(self.roots + other.roots)
        if self.variable is not other.variable or found.sum() < _POINTS / 2:
            return 0
        sides = set((self.signs * other.signs)[found].tolist())
        is_same = len(sides) == 1 and np.allclose(self.roots[found], other.roots[found], 1e-11, 0)
        return int(sides.pop()) if is_same else 0


def differ_on(
    gap: Node, terms: Sequence[tuple[Node, Node]], variables: Sequence[Node], modes: Sequence[Node]
) -> bool:
    """Whether the first `terms` and the second ones can have different sums where `gap` is 0."""
    difference, size = total(a - b for a, b in terms), total(abs(a) + abs(b) for a, b in terms)
    # Any other test may be true or false, whatever the random values would make of it.
    tests = [node for node in in_order([difference, gap]) if node.op in ORDERED]
    point = _random_point([difference, size, gap], modes)
    point |= dict(
        zip(tests, np.random.default_rng(0).integers(2, size=(len(tests), _POINTS)) * 1.0, strict=True)
    )
    variable, roots, _ = _roots(gap, variables, point, tests)
    formula = Formula([difference, size], tests)
    found = formula.table(point | {variable: roots}, _POINTS)[np.isfinite(roots)]
    if not np.isfinite(found).all(axis=1).any():
        found = formula.table(point, _POINTS)
    return bool((np.abs(found[:, 0]) > 1e-12 * found[:, 1]).any())


def _random_point(expressions: Iterable[Node], modes: Sequence[Node]) -> _Point:
    """A symbol's values depend on its name alone, so that all expressions are tried at the same points."""
    point = {}
    for node in symbols_in(expressions):
        shares = np.random.default_rng(list(node.value.encode())).random(_POINTS)
        point[node] = np.round(shares) if node in modes else 0.2 + 0.7 * shares
    return point


def _roots(
    gap: Node, variables: Sequence[Node], point: _Point, given: Sequence[Node]
) -> tuple[Node, np.ndarray, np.ndarray]:
    used = set(symbols_in([gap]))
    variable = next((each for each in variables if each in used), TIME)
    formula, x = Formula([gap, *along([gap], {variable: ONE})], given), point.get(variable, np.ones(_POINTS))
    with np.errstate(all="ignore"):
        for _ in range(16):
            value, slope = formula(point | {variable: x})
            x = x - value / slope
        roots = np.where(np.isfinite(x) & (np.abs(value / slope) <= 1e-12 * np.abs(x)), x, np.nan)
    return variable, roots, np.broadcast_to(np.sign(slope), _POINTS)
