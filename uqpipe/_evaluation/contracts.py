"""What every kind of model gives the commands, alone or as a team, and what they give the estimators."""

import operator
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from uqpipe._expressions.numeric import take

if TYPE_CHECKING:
    from uqpipe._inputs.designs import Design

# Among the sources of some values, this stands for a program or a file of which no checksum is known.
UNSEEN = "unseen"
_POINT = re.compile(r"(.+?) ?\[([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\]")


@dataclass(frozen=True)
class Output:
    """A scalar output, or a series at `times`.

    `reach` names the parameters that can affect it; the others provably cannot. It is None where the
    model is a black box. A value y is trusted to within `atol + rtol*|y|`. `cost` is the work of
    one evaluation, where solving a small model once is 1.
    """

    name: str
    times: tuple[float, ...] | None = None
    reach: frozenset[str] | None = None
    rtol: float = 1e-14
    atol: float = 0.0
    cost: float = 1.0

    @property
    def points(self) -> int:
        return 1 if self.times is None else len(self.times)

    @property
    def labels(self) -> list[str]:
        """The headings of its columns in a table. `read_label` is the way back."""
        return [self.name] if self.times is None else [f"{self.name}[{time:.12g}]" for time in self.times]


def read_label(label: str) -> tuple[str, float | None]:
    """An output and its time. A number in brackets is always a time, so an element is I_3 and never I[3]."""
    point = _POINT.fullmatch(label)
    return (point[1], float(point[2])) if point else (label, None)


@dataclass(frozen=True)
class Batch:
    """Each output's values, shape (rows, points). A row with a NaN has its reason in `reasons[output]`.

    `sources` has the checksums of the files that a function read to compute them.
    """

    values: dict[str, np.ndarray]
    reasons: dict[str, dict[int, str]] = field(default_factory=dict)
    retried: int = 0
    sources: frozenset[str] = frozenset()


def repeated(values: Mapping[str, float], rows: int = 1) -> dict[str, np.ndarray]:
    """Inputs that have these values in every row."""
    return {name: np.full(rows, value) for name, value in values.items()}


def agree(first: np.ndarray, second: np.ndarray, scale: float) -> np.ndarray:
    """For each row, whether two tables differ only by rounding. `scale` is the output's usual size."""
    return np.isclose(first, second, rtol=1e-10, atol=1e-13 * scale, equal_nan=True).all(axis=1)


class Evaluator(Protocol):
    """A model made ready to give certain outputs. It can be sent to another process by cloudpickle."""

    @property
    def outputs(self) -> tuple[Output, ...]: ...

    @property
    def threaded(self) -> bool:
        """Whether threads share the work well. If not, it goes to processes."""

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        """The outputs for one array per parameter. `precise` asks for values fit for differencing."""


@runtime_checkable
class ShortCut(Protocol):
    """An evaluator that may go a quicker way than the one that defines its values, and so is checked."""

    @property
    def plain(self) -> Evaluator:
        """The same without the short cut; itself if it takes none."""

    @property
    def least_rows(self) -> int:
        """The size of batch below which the short cut does not pay."""


class Evaluations(Protocol):
    """A design with its outputs, which may be far too large to hold in memory."""

    @property
    def design(self) -> "Design": ...

    def design_of(self, output: str) -> "Design":
        """The start of the design, if an output has no more than that."""

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        """The values for blocks `start:stop`, shape (rows, points); NaN where an evaluation failed."""


@dataclass(frozen=True)
class Team:
    """`order` lists the outputs of all the parts as the user gave them."""

    parts: tuple[Evaluator, ...]
    order: tuple[str, ...]

    @property
    def outputs(self) -> tuple[Output, ...]:
        by_name = {output.name: output for part in self.parts for output in part.outputs}
        return tuple(by_name[name] for name in self.order)

    @property
    def threaded(self) -> bool:
        return all(part.threaded for part in self.parts)

    @property
    def plain(self) -> "Team":
        """The team without short cuts; this one if it takes none."""
        parts = tuple(part.plain if isinstance(part, ShortCut) else part for part in self.parts)
        return self if all(map(operator.is_, parts, self.parts)) else Team(parts, self.order)

    @property
    def least_rows(self) -> int:
        return max((part.least_rows for part in self.parts if isinstance(part, ShortCut)), default=1)

    @property
    def reaches(self) -> list[frozenset[str] | None]:
        """For each part, the parameters that can affect any of its outputs; None if that is not known."""
        each = [[output.reach for output in part.outputs] for part in self.parts]
        return [None if None in sets else frozenset().union(*filter(None, sets)) for sets in each]

    def without(self, outputs: Collection[str]) -> "Team":
        """Less the parts that give only these outputs. The others stay whole, so that no value changes."""
        parts = tuple(part for part in self.parts if any(x.name not in outputs for x in part.outputs))
        return Team(parts, tuple(name for name in self.order if name not in outputs))

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        return _merged([part(inputs, precise=precise) for part in self.parts])

    def sparing(self, inputs: Mapping[str, np.ndarray], twins: Sequence[np.ndarray]) -> Batch:
        """Evaluate, for each part, only the rows that are their own twin; the others copy theirs."""
        batches = []
        for part, twin in zip(self.parts, twins, strict=True):
            own = np.flatnonzero(twin == np.arange(len(twin)))
            if len(own) == len(twin):
                batches.append(part(inputs))
                continue
            batch = part(take(inputs, own))
            source = np.searchsorted(own, twin)
            reasons = {
                name: {row: why[source[row]] for row in np.flatnonzero(np.isin(source, list(why))).tolist()}
                for name, why in batch.reasons.items()
                if why
            }
            values = {name: table[source] for name, table in batch.values.items()}
            batches.append(replace(batch, values=values, reasons=reasons))
        return _merged(batches)


def _merged(batches: Sequence[Batch]) -> Batch:
    return Batch(
        {name: table for batch in batches for name, table in batch.values.items()},
        {name: why for batch in batches for name, why in batch.reasons.items() if why},
        sum(batch.retried for batch in batches),
        frozenset().union(*(batch.sources for batch in batches)),
    )
