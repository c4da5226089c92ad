"""A function made ready to evaluate, here or in a worker, and the checks on its stored evaluations."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uqpipe._errors import InputError, RunError
from uqpipe._evaluation.contracts import UNSEEN, Batch, Output, Team, agree
from uqpipe._evaluation.fan_out import SpotCheck, changed, evaluate_again
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._functions.arraywise import Arraywise
from uqpipe._functions.program import LoadedFunction, Parcel
from uqpipe._functions.reading import watching
from uqpipe._functions.rowwise import FAILURES, Inputs, Rowwise, failure
from uqpipe._model import Reuse

# A worker gets the evaluator with every chunk, and opens and checks its parcel only once.
_opened: dict[str, LoadedFunction] = {}
# The checks of a group take some ten calls, whatever its size.
_ROWS_IN_A_GROUP = 256


@dataclass(frozen=True)
class Witness:
    """One row and its values, which the function must give again in any other process."""

    inputs: Inputs
    values: Mapping[str, np.ndarray]
    scales: Mapping[str, float]

    def objection(self, batch: Batch) -> str | None:
        for name, expected in self.values.items():
            if not agree(batch.values[name], expected, self.scales[name]).all():
                return batch.reasons.get(name, {}).get(0, f"{name} has another value there")
        return None


@dataclass(frozen=True)
class FunctionEvaluator:
    """`arraywise` is None if the function is called row by row, and `witness` if it is random.

    `data_files` has the checksums of the files that it read on trial.
    """

    origin: str
    parameters: tuple[str, ...]
    rowwise: Rowwise
    arraywise: Arraywise | None
    threaded: bool
    warnings: tuple[str, ...]
    witness: Witness | None = field(repr=False)
    data_files: Mapping[str, str] = field(repr=False)
    parcel: Parcel = field(repr=False)
    program: LoadedFunction | None = field(repr=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex, repr=False)

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.rowwise.outputs

    @property
    def plain(self) -> "FunctionEvaluator":
        return replace(self, arraywise=None) if self.arraywise else self

    @property
    def least_rows(self) -> int:
        return _ROWS_IN_A_GROUP if self.arraywise and self.arraywise.grouped and not self.threaded else 1

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        """The outputs for one array per parameter. A function has one precision, so `precise` is idle."""
        program = self.program or _opened.get(self.token) or self._open()
        columns = {name: np.asarray(inputs[name], dtype=float) for name in self.parameters}
        with program.modules.importable(), watching() as reading:
            batch = (self.arraywise or self.rowwise)(program.function, columns)
        return replace(batch, sources=reading.sources(self.data_files))

    def __getstate__(self) -> dict[str, Any]:
        if not any(self.parcel.openers()):
            raise InputError(
                f"{self.origin} cannot be sent to another process: {self.parcel.obstacle}. "
                "Put it in a file and name it as file.py:function."
            )
        return vars(self) | {"program": None}

    def _open(self) -> LoadedFunction:
        objection = None
        for opener in self.parcel.openers():
            try:
                program = opener()
            except FAILURES as error:
                objection = objection or failure(error)
                continue
            if found := self._objection(program):
                objection = objection or found
                continue
            _opened.clear()
            _opened[self.token] = program
            return program
        raise RunError(
            f"{self.origin} does not work in a worker process as it does here: {objection}. "
            "Give the workers the same libraries and data files, or run with one job."
        )

    def _objection(self, program: LoadedFunction) -> str | None:
        if self.witness is None:
            return None
        with program.modules.importable():
            return self.witness.objection(self.rowwise(program.function, self.witness.inputs))


_ROWS_PER_CHECK = 8
# Failed rows are tried again and saved so many at a time, which bounds what a crash loses.
_RETRIED_AT_ONCE = 1024
_CURE = "has changed since they were stored, add --force, which computes them all again."


def check_stored(
    stores: Collection[Store],
    team: Team,
    function: FunctionEvaluator,
    fixed: Mapping[str, float],
    workers: Workers,
) -> Reuse:
    with ExitStack() as stack:
        for store in stores:
            stack.enter_context(store.at_full_length())
        told = _checked([store for store in stores if store.filled], team, function, fixed, workers)
    retried = sum(_retry(store, team, function, fixed, workers) for store in stores)
    again = [f"{retried:,} of them had failed, and were tried again."] * bool(retried)
    return Reuse([*told.notices, *again], told.warnings)


def _checked(
    stores: Sequence[Store],
    team: Team,
    function: FunctionEvaluator,
    fixed: Mapping[str, float],
    workers: Workers,
) -> Reuse:
    def discarded(why: str) -> Reuse:
        for store in stores:
            store.clear()
        return Reuse(
            [f"The evaluations in the folder are all computed again, since {function.origin} {why}."]
        )

    if not stores:
        return Reuse()
    sources = frozenset().union(*(store.sources for store in stores))
    if sources - {UNSEEN, *function.data_files.values()}:
        return discarded("read a file for them that has changed, or that it no longer reads")
    if function.witness is None:
        doubt = f"{function.origin} is random, so the evaluations that are reused cannot be checked."
        return Reuse(warnings=[f"{doubt} If a file or a program that it uses {_CURE}"])
    checked = among = broken = 0
    for store in stores:
        spots = SpotCheck.of(store, one_in=_ROWS_PER_CHECK)
        if not spots.among:
            continue
        again = evaluate_again(store, spots.rows, team, fixed, workers)
        # A licence or a server that is missing for a moment must not cost every stored row.
        raised = _raised(again)
        if np.delete(changed(store, spots.rows, again), raised).any():
            return discarded("now gives other values for some of them")
        checked, among, broken = checked + len(spots.rows), among + spots.among, broken + len(raised)
        sources |= again.sources
    if broken:
        doubt = (
            f"{function.origin} now fails on {broken} of the {checked} reused evaluations that were checked."
        )
        return Reuse(warnings=[f"{doubt} If a file or a program that it uses {_CURE}"])
    if UNSEEN in sources and checked < among:
        doubt = (
            f"{function.origin} runs a program or reads data that uqpipe cannot watch for changes, and only "
            f"{checked} of the {among:,} reused evaluations were checked."
        )
        return Reuse(warnings=[f"{doubt} If any of that {_CURE}"])
    return Reuse([f"{checked} of them were computed again as a check, and agree."] * bool(checked))


def _retry(
    store: Store, team: Team, function: FunctionEvaluator, fixed: Mapping[str, float], workers: Workers
) -> int:
    """Evaluate the failed rows again, and count them."""
    with store.at_full_length():
        # A NaN is one of a random function's outcomes, and drawing until there is none would bias the others.
        rows = store.failed_rows() if function.witness else _raised(store)
        for start in range(0, len(rows), _RETRIED_AT_ONCE):
            part = rows[start : start + _RETRIED_AT_ONCE]
            store.amend(part, evaluate_again(store, part, team, fixed, workers))
    return len(rows)


def _raised(store: Store) -> np.ndarray:
    """The rows whose call raised an exception. Any other reason starts with the output's name."""
    rows = [each.row for each in store.failures if not each.reason.startswith(f"{each.output} ")]
    return np.unique(np.array(rows, dtype=int))
