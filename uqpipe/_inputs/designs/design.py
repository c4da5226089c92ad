"""What every design is, and the plain ones: a Latin hypercube, and a table that was made elsewhere."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, Protocol

import numpy as np

from uqpipe._errors import InputError
from uqpipe._inputs.ranges import Parameter


class Design(Protocol):
    """Rows of parameter values, in blocks. A block is the least that an estimator can use or drop."""

    @property
    def kind(self) -> str: ...

    @property
    def names(self) -> tuple[str, ...]:
        """The varied parameters, in the order of the columns."""

    @property
    def blocks(self) -> int: ...

    @property
    def block_rows(self) -> int: ...

    @property
    def notices(self) -> tuple[str, ...]:
        """Sentences on how the design differs from what was asked."""

    def values(self, start: int, stop: int) -> np.ndarray:
        """The rows of blocks `start:stop`, bit-identical however the range is cut."""

    def twins(self, reach: Collection[str]) -> np.ndarray:
        """For each row of a block, the first row that equals it in `reach` in every block."""

    def representative(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks, and the rows of each, whose values stand for an output's distribution."""

    def doubled(self) -> "Design":
        """A design twice the size that starts with this one; this one if it cannot grow."""


class Unpaired:
    """The defaults of a design that cannot grow and whose rows share no values by construction."""

    @property
    def block_rows(self) -> int:
        return 1

    def twins(self, reach: Collection[str]) -> np.ndarray:
        return np.arange(self.block_rows)

    def representative(self: Any) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(self.blocks), np.arange(self.block_rows)

    def doubled(self) -> Any:
        return self


@dataclass(frozen=True)
class Drawn(Unpaired):
    """A design drawn at random from the parameters' distributions."""

    parameters: tuple[Parameter, ...]
    seed: int
    notices: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def from_quantiles(self, quantiles: np.ndarray) -> np.ndarray:
        """Points of the unit cube as parameter values."""
        columns = np.ascontiguousarray(quantiles.T)
        return np.column_stack([p.ppf(u) for p, u in zip(self.parameters, columns, strict=True)])


def factors_of(parameters: Sequence[Parameter]) -> dict[str, tuple[str, ...]]:
    """What Sobol and Morris designs move as one: each group, and each parameter without a group."""
    groups = {parameter.group for parameter in parameters}
    factors: dict[str, tuple[str, ...]] = {}
    for parameter in parameters:
        if not parameter.group and parameter.name in groups:
            raise InputError(
                f'"{parameter.name}" names both a group and a parameter outside it. '
                "Rename the group, or put the parameter in it."
            )
        factor = parameter.group or parameter.name
        factors[factor] = (*factors.get(factor, ()), parameter.name)
    return factors


def unit_problem(size: int, groups: Sequence[str | int] | None = None) -> dict[str, Any]:
    """The unit cube as SALib describes it. Its samplers alter this, so each call needs a new one."""
    problem = {"num_vars": size, "names": [f"x{i}" for i in range(size)], "bounds": [[0.0, 1.0]] * size}
    return problem | {"groups": list(groups)} if groups else problem


def gather(piece: Callable[[int], np.ndarray], edges: Sequence[int], start: int, stop: int) -> np.ndarray:
    """A copy of `start:stop` of an array that is made in pieces, piece i being `edges[i]:edges[i + 1]`."""
    if not 0 <= start < stop <= edges[-1]:
        raise IndexError(f"Blocks {start}:{stop} are not within 0:{edges[-1]}.")
    first, last = bisect_right(edges, start) - 1, bisect_right(edges, stop - 1)
    return np.concatenate([piece(i)[max(start - edges[i], 0) : stop - edges[i]] for i in range(first, last)])


def require_samples(samples: int, least: int, purpose: str) -> None:
    if samples < least:
        raise InputError(f"{samples} samples are too few for {purpose}. Ask for at least {least}.")


# With fewer rows than this beyond one a parameter, PRCC has no degrees of freedom for an interval.
_SPARE_ROWS = 4


@dataclass(frozen=True)
class LatinDesign(Drawn):
    """Independent Latin hypercubes of the given sizes, one after another."""

    sizes: tuple[int, ...]
    # Shared with the doubled design, whose first hypercubes are the same.
    _drawn: dict[int, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    kind = "lhs"

    @property
    def blocks(self) -> int:
        return sum(self.sizes)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(self._hypercube, [0, *accumulate(self.sizes)], start, stop)

    def doubled(self) -> "LatinDesign":
        return replace(self, sizes=(*self.sizes, self.blocks))

    def with_rows(self, rows: np.ndarray) -> "LatinDesign":
        """This design with the rows that were stored for it, and so with nothing left to draw."""
        return replace(self, sizes=(self.blocks,), _drawn={0: rows})

    def _hypercube(self, index: int) -> np.ndarray:
        from SALib.sample import latin

        if index not in self._drawn:
            seed = [self.seed, index] if index else self.seed
            quantiles = latin.sample(unit_problem(len(self.parameters)), self.sizes[index], seed=seed)
            self._drawn[index] = self.from_quantiles(quantiles)
        return self._drawn[index]


def latin_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> LatinDesign:
    require_samples(samples, len(parameters) + _SPARE_ROWS, f"{len(parameters)} varied parameters")
    return LatinDesign(parameters, seed, (), (samples,))


@dataclass(frozen=True, eq=False)
class DataDesign(Unpaired):
    names: tuple[str, ...]
    table: np.ndarray
    kind = "data"
    notices = ()

    @property
    def blocks(self) -> int:
        return len(self.table)

    def values(self, start: int, stop: int) -> np.ndarray:
        return gather(lambda _: self.table, [0, self.blocks], start, stop)


def data_design(names: Sequence[str], values: np.ndarray) -> Design:
    """The design whose rows are `values`, shape (rows, len(names))."""
    table = np.array(values, dtype=float)
    if table.ndim != 2 or table.shape[1] != len(names) or not len(table):
        raise InputError(
            f"The inputs have the shape {table.shape} and {len(names)} names. "
            "Give at least one row, and one column for each name."
        )
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise InputError(
            f'The input "{names[column]}" is {table[row, column]} in row {row + 1} of the data. '
            "Give a number there, or remove the row."
        )
    return DataDesign(tuple(names), table)
