"""LU factorisation unrolled over a matrix's non-zeros.

Entries may be anything that adds, multiplies and divides: graph nodes (to generate code), arrays over
samples, or SymPy expressions. Pivots are taken on the diagonal in an order fixed beforehand, so that
every sample runs the same instructions. That is stable for M-matrices, and for I/(γh) − J the step
control rejects any step where it was not.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Entries = Mapping[tuple[int, int], Any]


@dataclass(frozen=True)
class Elimination:
    """A pivot, the rows that it clears and the columns that its row still has."""

    pivot: int
    rows: tuple[int, ...]
    columns: tuple[int, ...]


Plan = tuple[Elimination, ...]


def plan_elimination(size: int, pattern: Iterable[tuple[int, int]], last: Container[int] = ()) -> Plan:
    """Order the pivots by Markowitz's rule, which keeps fill-in low. The `last` may be 0 until their turn."""
    in_row: list[set[int]] = [set() for _ in range(size)]
    in_column: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            in_row[i].add(j)
            in_column[j].add(i)
    plan = []
    left = list(range(size))
    while left:
        pivot = min(left, key=lambda k: (k in last, len(in_row[k]) * len(in_column[k])))
        left.remove(pivot)
        rows, columns = in_column[pivot], in_row[pivot]
        for i in rows:
            in_row[i] = (in_row[i] | columns) - {i, pivot}
        for j in columns:
            in_column[j] = (in_column[j] | rows) - {j, pivot}
        plan.append(Elimination(pivot, tuple(sorted(rows)), tuple(sorted(columns))))
    return tuple(plan)


def factorise(plan: Plan, matrix: Entries) -> dict[tuple[int, int], Any]:
    """L and U in one mapping, with each pivot's reciprocal on the diagonal.

    `matrix` must hold every diagonal entry.
    """
    factors = dict(matrix)
    for step in plan:
        k = step.pivot
        factors[k, k] = 1 / factors[k, k]
        for i in step.rows:
            factors[i, k] = factors[i, k] * factors[k, k]
            for j in step.columns:
                factors[i, j] = factors.get((i, j), 0) - factors[i, k] * factors[k, j]
    return factors


def solve(plan: Plan, factors: Entries, right: Mapping[int, Any]) -> dict[int, Any]:
    """The solution for a right-hand side; in both, an absent entry is zero."""
    x = dict(right)
    for step in plan:
        if step.pivot in x:
            for i in step.rows:
                x[i] = x.get(i, 0) - factors[i, step.pivot] * x[step.pivot]
    for step in reversed(plan):
        k = step.pivot
        for j in reversed(step.columns):
            if j in x:
                x[k] = x.get(k, 0) - factors[k, j] * x[j]
        if k in x:
            x[k] = x[k] * factors[k, k]
    return x
