"""The public face of a model."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from uqpipe._commands.finding import Found, find_model
from uqpipe._commands.setup import Setup, prepare
from uqpipe._errors import InputError, did_you_mean, warn
from uqpipe._evaluation.fan_out import FEW_ROWS, fill
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._expressions.graph import symbols_in
from uqpipe._expressions.numeric import take
from uqpipe._inputs.designs import data_design
from uqpipe._inputs.ranges import Ranges
from uqpipe._ode.audit import audited_rows
from uqpipe._ode.diagnosis import diagnose
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.scope import CONSTANTS, R0
from uqpipe._ode.language.time_units import time_unit_warnings
from uqpipe._ode.simulation import Times, checked_simulation, with_curves
from uqpipe._ode.solver.tolerance import Tolerance

ModelLike: TypeAlias = "str | os.PathLike[str] | Callable[..., Any] | Model"
RangesLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Ranges"

_PROBE_ROWS = 128
_AUDITED_ROWS = 32


def load_model(model: ModelLike) -> "Model":
    """Load a built-in model by name, a .toml file, "file.py:function" or a callable."""
    return model if isinstance(model, Model) else Model(find_model(model))


class Model:
    """A model that can be evaluated, simulated, or given to `run`. Make one with `load_model`."""

    def __init__(self, found: Found) -> None:
        self._found = found

    def __repr__(self) -> str:
        return f"<uqpipe model {self.name}: {', '.join(self.parameters)}>"

    @property
    def name(self) -> str:
        return self._found.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters. `pi` is one only if the model's own table has a row for it."""
        content = self._found.content
        if not isinstance(content, Definition):
            return content.required + content.optional
        rows = prepare(self).ranges.names if self._found.table and CONSTANTS.keys() & content.uses else ()
        return tuple(name for name in content.parameters if name not in CONSTANTS or name in rows)

    def evaluate(
        self,
        frame: pd.DataFrame | Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        rtol: float | None = None,
        jobs: int | None = 1,
    ) -> pd.DataFrame:
        """A row of outputs for each row of parameter values.

        A parameter with no column takes its baseline from the model's own table. A series has a column for
        each time, named like `prevalence[30]`. A failed evaluation is NaN, with a warning that says why.
        """
        frame = _as_frame(frame)
        names = [name for name in frame.columns if self._takes(name)]
        if frame.index.empty:
            raise InputError("There are no rows to evaluate. Give at least one.")
        columns = {name: _numbers(frame, name) for name in names}
        first = {name: float(np.nan_to_num(column[0])) for name, column in columns.items()}
        setup = prepare(self, values=first)
        fixed = {name: value for name, value in setup.ranges.baseline.items() if name not in columns}
        for name in frame.columns.difference(names):
            # A misspelt column would leave its parameter at the baseline without a word.
            if hint := did_you_mean(str(name), fixed):
                raise InputError(f'The column "{name}" is not a parameter of {self.name}.{hint}')
            if fixed:
                warn([f'The column "{name}" is not a parameter of {self.name}, and is ignored.'])
        team = self._team(
            setup, [outputs] if isinstance(outputs, str) else outputs, columns, len(frame), rtol
        )
        values = np.column_stack([*columns.values(), np.empty((len(frame), 0))])
        store = Store(data_design(names, values), team.outputs)
        fill(store, team, fixed, Workers(jobs), None)
        if failures := store.failures:
            count, one = len({each.row for each in failures}), min(failures, key=lambda each: each.row)
            example = f"In row {frame.index[one.row]}, {one.output}: {one.reason}."
            warn([f"{count} of {len(frame)} rows have a failed output. {example}"])
        table = np.hstack([store.read(output, 0, len(frame)) for output in team.outputs])
        labels = [
            output.name if time is None else f"{output.name}[{time:.12g}]"
            for output in team.outputs
            for time in output.times or [None]
        ]
        return pd.DataFrame(table, index=frame.index, columns=labels)

    def simulate(
        self,
        times: "Times | None" = None,
        columns: str | Iterable[str] | None = None,
        set: Mapping[str, float | str] | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> pd.DataFrame:
        """The solution at the baseline: a row for each time, with `time` and then the columns.

        Args:
            times: Any times from 0 up, in any order, also past the model's end. By default they are those
                of its series.
            columns: Expressions of states, definitions, parameters, series outputs, R0 and t, such as
                `["I", "I/N"]`. By default they are the states.
            set: Values for parameters, in place of their baselines.
            rtol: The solver's relative tolerance, in place of the model's.
            atol: Its absolute tolerance, likewise.

        A solution that stops early leaves NaN in the later rows, with a warning that says why. There is
        also a warning if tighter tolerances give visibly different curves.
        """
        setup = prepare(with_curves(self._found), values=set)
        simulated = checked_simulation(setup, times=times, columns=columns, rtol=rtol, atol=atol).run()
        warn([*setup.warnings, *simulated.warnings])
        return simulated.table

    def _takes(self, name: object) -> bool:
        content = self._found.content
        if isinstance(content, Definition):
            return name in content.uses
        return content.takes_any or name in self.parameters

    def _team(
        self,
        setup: Setup,
        outputs: Sequence[str] | None,
        columns: Mapping[str, np.ndarray],
        rows: int,
        rtol: float | None,
    ) -> Team:
        content, names = self._found.content, setup.output_names(outputs)
        if not isinstance(content, Definition):
            probe = take(columns, slice(_PROBE_ROWS))
            whole = [name for name, column in columns.items() if column.dtype.kind == "i"]
            evaluator = content.evaluator(probe, outputs=names, whole=whole, arrays=rows > FEW_ROWS)
            warn(evaluator.warnings)
            return Team((evaluator,), tuple(output.name for output in evaluator.outputs))
        if rtol is not None and not 1e-13 <= rtol <= 1e-2:
            raise InputError(f"rtol is {rtol}. Give a value from 1e-13 to 1e-2.")
        atol = content.file.time.atol if content.file.time else None
        team = equation_team(content, names or (), tolerance=Tolerance(rtol, atol) if rtol else None)
        inputs = {name: np.full(rows, value) for name, value in setup.ranges.baseline.items()} | dict(columns)
        team, doubts = audited_rows(
            team, inputs, _AUDITED_ROWS, may_tighten=rtol is None and not content.sets_rtol
        )
        uses_r0 = R0 in symbols_in(content.outputs[name] for name in team.order)
        warn(
            [
                *time_unit_warnings(content, setup.ranges),
                *diagnose(content, inputs, trial=False, r0=uses_r0),
                *doubts,
            ]
        )
        return team


def _as_frame(frame: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(frame, Mapping | pd.Series) and not any(np.ndim(value) for value in dict(frame).values()):
        return pd.DataFrame([dict(frame)], index=[0])
    frame = pd.DataFrame(frame)
    if frame.columns.has_duplicates:
        raise InputError(
            f'The column "{frame.columns[frame.columns.duplicated()][0]}" is there twice. Keep one.'
        )
    return frame


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    try:
        is_whole = frame[name].dtype.kind == "i" and not frame[name].hasnans
        return (
            frame[name].to_numpy(dtype=int)
            if is_whole
            else frame[name].to_numpy(dtype=float, na_value=np.nan)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f'The column "{name}" holds something other than numbers: {error}.') from None
