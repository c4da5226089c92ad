"""Several evaluators working as one."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._evaluation.contracts import Batch, Evaluator, Output, ShortCut
from uqpipe._expressions.numeric import take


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
