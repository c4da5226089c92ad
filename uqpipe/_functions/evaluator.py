"""A function made ready for the pipeline, in this process or another."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uqpipe._errors import InputError, RunError
from uqpipe._evaluation.contracts import Batch, Output, agree
from uqpipe._functions.arraywise import Arraywise
from uqpipe._functions.program import LoadedFunction, Parcel
from uqpipe._functions.reading import watching
from uqpipe._functions.rowwise import FAILURES, Inputs, Rowwise, failure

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
