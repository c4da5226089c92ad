"""The public face of a model."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from uqpipe._commands.setup import as_model, prepare, with_curves
from uqpipe._errors import InputError, did_you_mean, warn
from uqpipe._evaluation.contracts import Output, read_label
from uqpipe._evaluation.fan_out import fill
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.designs import data_design
from uqpipe._inputs.ranges import Ranges
from uqpipe._model import Model
from uqpipe._ode.model import OdeModel

ModelLike: TypeAlias = "str | os.PathLike[str] | Callable[..., Any] | LoadedModel"
Times: TypeAlias = "float | str | Iterable[float | str]"
RangesLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Ranges"


def load_model(model: ModelLike) -> "LoadedModel":
    """Load a model, to evaluate it on rows of your own or to simulate it.

    Parameters
    ----------
    model : str, path or callable
        A built-in name, a .toml file, "file.py:function" or a Python function.

    Returns
    -------
    LoadedModel
        It has `name`, `parameters`, `evaluate` and `simulate`. Any command takes it as its model.

    Raises
    ------
    InputError
        If there is no such model, or its file is at fault. The message names the line.

    Examples
    --------
    >>> uqpipe.load_model("ishigami").name
    'ishigami'
    """
    return model if isinstance(model, LoadedModel) else LoadedModel(as_model(model))


class LoadedModel:
    """A model that can be evaluated, simulated, or given to `run`. Make one with `load_model`.

    Examples
    --------
    >>> model = uqpipe.load_model(lambda dose, rate: dose / rate)
    >>> model.evaluate({"dose": [10, 20], "rate": [2, 2]})["y"].tolist()
    [5.0, 10.0]
    """

    def __init__(self, model: Model) -> None:
        self._uqpipe_model, self._known = model, model.parameters

    def __repr__(self) -> str:
        return f"<uqpipe model {self.name}: {', '.join(self.parameters)}>"

    @property
    def name(self) -> str:
        """What it is called.

        Returns
        -------
        str
            The name of its file or its function, which is also that of its folder under results/.

        Examples
        --------
        >>> uqpipe.load_model("sir").name
        'sir'
        """
        return self._uqpipe_model.record.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that a table of ranges can give values.

        Returns
        -------
        tuple of str
            `pi` is among them only if the model's own table has a row for it, and so is a control.

        Examples
        --------
        >>> uqpipe.load_model(lambda dose, rate=1: dose / rate).parameters
        ('dose', 'rate')
        """
        model = self._uqpipe_model
        constants = set(model.optional) & set(model.parameters) if isinstance(model, OdeModel) else set()
        own = prepare(model) if model.table and constants else None
        rows = set(own.ranges.names) - own.implied if own else ()
        return tuple(name for name in model.parameters if name not in constants or name in rows)

    def evaluate(
        self,
        frame: pd.DataFrame | Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        rtol: float | None = None,
        jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Compute the outputs for rows of parameter values.

        Parameters
        ----------
        frame : DataFrame or dict
            A column for each parameter to set. One with no column takes its baseline from the model's own
            table. A dict of single numbers is one row.
        outputs : str or list of str, optional
            Only these outputs.
        rtol : float, optional
            The solver's relative tolerance, in place of the model's.
        jobs : int or None, default 1
            How many cores to use; None for all.

        Returns
        -------
        DataFrame
            A row for each row of `frame`, and a column for each output. A series has a column for each time,
            named like `prevalence[30]`. A failed evaluation is NaN, with a warning that says why.

        Examples
        --------
        >>> r0 = uqpipe.load_model("sir").evaluate({"beta": [0.2, 0.4]}, outputs="R0")["R0"]
        >>> print(f"{r0[1] / r0[0]:.3f}")
        2.000
        """
        frame, model = _as_frame(frame), self._uqpipe_model
        names = [name for name in frame.columns if model.takes_any or name in self._known]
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
        wanted = setup.output_names([outputs] if isinstance(outputs, str) else outputs)
        team, warnings = model.row_evaluator(setup.ranges, columns, len(frame), wanted, rtol)
        warn([*warnings, *_taken_for_times(team.outputs)])
        values = np.column_stack([*columns.values(), np.empty((len(frame), 0))])
        store = Store(data_design(names, values), team.outputs)
        fill(store, team, fixed, Workers(jobs), None)
        if failures := store.failures:
            count, one = len({each.row for each in failures}), min(failures, key=lambda each: each.row)
            example = f"In row {frame.index[one.row]}, {one.output}: {one.reason}."
            warn([f"{count} of {len(frame)} rows have a failed output. {example}"])
        table = np.hstack([store.read(output, 0, len(frame)) for output in team.outputs])
        labels = [label for output in team.outputs for label in output.labels]
        return pd.DataFrame(table, index=frame.index, columns=labels)

    def simulate(
        self,
        times: "Times | None" = None,
        columns: str | Iterable[str] | None = None,
        set: Mapping[str, float | str] | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> pd.DataFrame:
        """Solve the model at its baseline. `uqpipe.simulate` does the same, and also draws the curves.

        Parameters
        ----------
        times : float or list of float, optional
            Any times from the start on, in any order, also past the model's end. By default they are those
            of its series.
        columns : str or list of str, optional
            Expressions of states, definitions, parameters, series outputs, R0, Rt and t, such as
            `["I", "I/N"]`. By default they are the states.
        set : dict, optional
            Values for parameters, in place of their baselines.
        rtol : float, optional
            The solver's relative tolerance, in place of the model's.
        atol : float, optional
            Its absolute tolerance, likewise.

        Returns
        -------
        DataFrame
            A row for each time, with `time` and then the columns.

        Warns
        -----
        UqpipeWarning
            If the solution stops early, which leaves NaN in the later rows; or if tighter tolerances give
            visibly different curves.

        Examples
        --------
        >>> table = uqpipe.load_model("sir").simulate([0, 30, 60], columns="I", set={"beta": 0.4})
        >>> list(table.columns), len(table)
        (['time', 'I'], 3)
        """
        setup = prepare(model := with_curves(self), values=set)
        simulated = model.simulation(setup.ranges, times=times, columns=columns, rtol=rtol, atol=atol).run()
        warn([*setup.warnings, *simulated.warnings])
        return simulated.table


def _taken_for_times(outputs: Sequence[Output]) -> list[str]:
    return [
        f"The output {output.name} is one number, but in a table that heading means {name} at time {time:g}, "
        f"and `analyze` would read it so. Call an element {name}_{time:g}."
        for output in outputs
        for name, time in [read_label(output.name)]
        if time is not None
    ][:1]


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
