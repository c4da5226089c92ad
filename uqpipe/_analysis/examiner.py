"""The methods of one design applied to one output, once for each size that the design takes."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from uqpipe._analysis.estimate import Estimation
from uqpipe._analysis.methods import METHODS, method_named
from uqpipe._analysis.methods.local import LOCAL
from uqpipe._analysis.responses import Responses, Tails
from uqpipe._analysis.sample import Sample, find_repeats
from uqpipe._analysis.uncertainty import summarise
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Evaluations, Output
from uqpipe._inputs.designs import PLAIN_SAMPLES, Design


@dataclass(frozen=True)
class Examination:
    """All that is kept of an output's values on a design, once they are let go."""

    estimations: dict[str, Estimation]
    summary: np.ndarray | None
    tails: Tails | None
    withheld: np.ndarray
    is_constant: bool
    least: np.ndarray
    failed_rows: np.ndarray


class Examiner:
    """`evaluations` are keyed by their kind of design, and may grow. `kinds` has the one for each method."""

    def __init__(
        self, evaluations: Mapping[str, Evaluations], methods: Sequence[str], seed: int, allow_failures: bool
    ) -> None:
        order = sorted(evaluations, key=lambda kind: (*PLAIN_SAMPLES, kind).index(kind))
        self.evaluations = {kind: evaluations[kind] for kind in order}
        self.kinds = {name: kind for name in methods if (kind := _design_for(name, evaluations))}
        self._seed, self._allow_failures = seed, allow_failures
        self._samples: dict[str, Sample] = {}
        self._seen: dict[tuple[str, str], tuple[int, Examination]] = {}
        self.repeats = repeats = find_repeats(self._table, seed) if "data" in evaluations else None
        self.averaged = tuple(
            name
            for name in self.kinds
            if repeats and repeats.averaged_for(METHODS[name].least_rows(len(repeats.inputs.design.names)))
        )

    def half_width(self, kind: str, output: Output) -> float:
        """The greatest among the indices that a larger design would refine.

        It is infinite if one of them has no interval, and NaN if none is defined.
        """
        names = [name for name, own in self.kinds.items() if own == kind and METHODS[name].refinable]
        found = self.examine(kind, output, names).estimations
        return float(np.fmax.reduce([np.nan, *(e.widest for name in names for e in found[name].estimates)]))

    def examine(self, kind: str, output: Output, names: Sequence[str] | None = None) -> Examination:
        """By at least the methods `names`, which by default are all that use the design."""
        names = [name for name, own in self.kinds.items() if own == kind] if names is None else names
        design = self.evaluations[kind].design_of(output.name)
        blocks, seen = self._seen.get((kind, output.name), (0, None))
        if not seen or blocks != design.blocks or not seen.estimations.keys() >= set(names):
            with _one_thread():
                seen = self._examined(kind, self._sample(design), output, names)
            self._seen[kind, output.name] = design.blocks, seen
        return seen

    def correlated(self) -> list[tuple[str, str]]:
        if "data" not in self.evaluations:
            return []
        with _one_thread():
            return (self.repeats.inputs if self.repeats else self._table).correlated

    @property
    def _table(self) -> Sample:
        return self._sample(self.evaluations["data"].design)

    def _sample(self, design: Design) -> Sample:
        last = self._samples.get(design.kind) or Sample(design, self._seed)
        self._samples[design.kind] = last if last.design is design else last.resized(design)
        return self._samples[design.kind]

    def _examined(self, kind: str, inputs: Sample, output: Output, names: Sequence[str]) -> Examination:
        summarised = kind in PLAIN_SAMPLES and kind == next(iter(self.evaluations))
        respond = partial(
            Responses, output=output, allow_failures=self._allow_failures, summarised=summarised
        )
        responses = means = respond(self.evaluations[kind], inputs=inputs)
        if self.repeats:
            averages = self.repeats.averages(responses.tally.kept)
            means = respond(averages, inputs=self.repeats.inputs, averaging=responses)
        estimations = {}
        for name in names:
            estimator = METHODS[name].estimator
            assert estimator
            estimations[name] = estimator(means if name in self.averaged else responses)
        return Examination(
            estimations,
            summarise(responses) if summarised else None,
            responses.tails if summarised or any(METHODS[name].variance_based for name in names) else None,
            responses.withheld,
            # A series that is constant at some times, as most are at their start, needs only its notes.
            bool(np.all((responses.constant != "") & ~responses.withheld)),
            responses.tally.least,
            responses.tally.failed_rows,
        )


_thread_pools = cache(ThreadpoolController)


def _one_thread() -> AbstractContextManager[Any]:
    """BLAS threads would make the last bits depend on the number of cores, and crawl on a busy machine."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _design_for(name: str, evaluations: Mapping[str, Evaluations]) -> str | None:
    method = method_named(name)
    if method.design is None or method.design in evaluations:
        return method.design
    if method.on_data and "data" in evaluations:
        return "data"
    able = [n for n, m in METHODS.items() if m.design in evaluations or (m.on_data and "data" in evaluations)]
    raise InputError(
        f'The method "{name}" needs the model to be run on its own pattern of rows, which these lack. '
        f"They allow: {', '.join(able) or LOCAL.name}."
    )
