"""A Python function as a model."""

import hashlib
import inspect
import re
import uuid
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import Team
from uqpipe._evaluation.fan_out import FEW_ROWS
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._expressions.numeric import take
from uqpipe._functions.evaluator import FunctionEvaluator
from uqpipe._functions.fingerprint import Fingerprint
from uqpipe._functions.probing import probed
from uqpipe._functions.program import LoadedFunction
from uqpipe._functions.reuse import check_stored
from uqpipe._inputs.ranges import Ranges
from uqpipe._model import Model, ModelRecord, Reuse
from uqpipe._text import read_bytes

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d", re.IGNORECASE)
_PROBE_ROWS = 128

_Columns = Mapping[str, np.ndarray]


class FunctionModel(Model):
    """It takes parameters by name. `text` is that of its file, if it was named as file.py:function."""

    def __init__(self, program: LoadedFunction, name: str, origin: str, text: str | None) -> None:
        function = program.function
        try:
            arguments = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(
                f"{origin} does not tell its arguments' names. Wrap it: lambda beta, gamma: f(beta, gamma)."
            ) from None
        if unnamed := [a.name for a in arguments if a.kind is a.POSITIONAL_ONLY and a.default is a.empty]:
            raise InputError(
                f"{origin} takes {', '.join(unnamed)} by position only, and parameters are passed by name. "
                "Wrap it: lambda beta, gamma: f(beta, gamma)."
            )
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        folder = re.sub(r"[^\w-]+", "-", name).strip("-")[:60]
        summary = (function.__doc__ or "").strip().partition("\n")[0] if inspect.isroutine(function) else ""
        self.record = ModelRecord(
            name=folder if folder and not _WINDOWS_DEVICES.fullmatch(folder) else "function",
            title=summary.strip().removesuffix(".") or name,
            kind="function",
        )
        self.origin, self.takes_any = origin, any(a.kind is a.VAR_KEYWORD for a in arguments)
        self._required = tuple(a.name for a in named if a.default is a.empty)
        self._optional = tuple(a.name for a in named if a.default is not a.empty)
        self._program, self._text, self._fingerprint = program, text, _fingerprint(program)

    @property
    def files(self) -> Mapping[str, bytes]:
        return {} if self._text is None else {"model.py": self._text.encode()}

    @property
    def fingerprint(self) -> str:
        return self._fingerprint

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._required + self._optional

    @property
    def optional(self) -> Collection[str]:
        return self._optional

    def check_table(self, ranges: Ranges, spare: Sequence[str]) -> list[str]:
        if problems := [
            f'{self.origin} takes "{name}", which is not a row of {ranges.origin}.'
            + (did_you_mean(name, spare) or " Add it.")
            for name in self._required
            if name not in ranges.names
        ]:
            raise InputError("\n".join(problems))
        return []

    def whole(self, ranges: Ranges) -> tuple[str, ...]:
        return tuple(row.name for row in ranges.parameters if row.integer)

    def evaluator(
        self, ranges: Ranges, probe: _Columns, outputs: Sequence[str] | None, *, arrays: bool
    ) -> tuple[Team, list[str]]:
        return _alone(self.probed(probe, outputs=outputs, whole=self.whole(ranges), arrays=arrays))

    def row_evaluator(
        self, ranges: Ranges, columns: _Columns, rows: int, outputs: Sequence[str] | None, rtol: float | None
    ) -> tuple[Team, list[str]]:
        whole = [name for name, column in columns.items() if column.dtype.kind == "i"]
        probe = take(columns, slice(_PROBE_ROWS))
        return _alone(self.probed(probe, outputs=outputs, whole=whole, arrays=rows > FEW_ROWS))

    def probed(
        self,
        probe: _Columns,
        *,
        outputs: Sequence[str] | None = None,
        whole: Collection[str] = (),
        arrays: bool = True,
    ) -> FunctionEvaluator:
        """The function made ready to give `outputs`, or all that it returns.

        `probe` has some rows of every parameter to pass, the baseline first. The function is called up to
        twice on the first few, and with `arrays` a few times on whole arrays.
        """
        return probed(self._program, self.origin, probe, outputs, whole, arrays=arrays)

    def form(self, team: Team) -> object:
        # Its code does not settle the form of its results, nor how it is called.
        function = _function_of(team)
        return [[output.times for output in team.outputs], not function.witness, not function.arraywise]

    def check_stored(
        self, stores: Collection[Store], team: Team, fixed: Mapping[str, float], workers: Workers
    ) -> Reuse:
        return check_stored(stores, team, _function_of(team), fixed, workers)


def _alone(evaluator: FunctionEvaluator) -> tuple[Team, list[str]]:
    return Team((evaluator,), tuple(output.name for output in evaluator.outputs)), list(evaluator.warnings)


def _function_of(team: Team) -> FunctionEvaluator:
    return next(part for part in team.parts if isinstance(part, FunctionEvaluator))


def _fingerprint(program: LoadedFunction) -> str:
    with program.modules.importable():
        survey = Fingerprint(program.function)
    parts: list[object] = [survey.digest]
    if program.entry:
        parts += [program.entry[1], sorted(source.text for source in program.modules.sources.values())]
    if not survey.complete:
        # What it uses cannot be told, so every file beside it counts. With no file, nothing is vouched for.
        files = sorted(file for folder in program.modules.folders for file in Path(folder).glob("*.py"))
        parts += [read_bytes(file, limit=_limits.DATA_FILE_BYTES) for file in files] or [uuid.uuid4()]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
