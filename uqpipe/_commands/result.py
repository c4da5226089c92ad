"""The public face of what a command found, and the way to open it again."""

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from uqpipe._commands.plan import Finished, draw_report
from uqpipe._commands.record import COMMANDS, Kind, Option, parameters_section
from uqpipe._errors import InputError, did_you_mean, first_few, warn
from uqpipe._results.data import ResultData, read_result
from uqpipe._results.folder import Destination, claim
from uqpipe._results.record import read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_Method = TypeVar("_Method", bound=Callable[..., Any])
_PLOT_OPTIONS = {
    "output": Option(Kind.TEXT, "The output to draw; by default R0, or else the first that suits it."),
    "methods": Option(Kind.NAMES, "The methods to give a panel each; by default all that were run."),
    "parameters": Option(Kind.NAMES, "The parameters to give a panel each; by default the four that lead."),
    "top": Option(Kind.COUNT, "How many parameters to show, the most influential first."),
    "name": Option(Kind.TEXT, "One of `figures`. By default it is the first."),
}
_STUDY = 'study = uqpipe.sweep("sir", vary="beta", points=5, samples=0, outputs="R0")'
_FIGURE = "matplotlib.figure.Figure\n    A new figure, which a notebook shows and `savefig` writes."


def _plotting(method: _Method) -> _Method:
    """Its docstring gains the sections that all the plots share."""
    shared = f"{parameters_section(method, _PLOT_OPTIONS)}Returns\n-------\n{_FIGURE}\n\n"
    method.__doc__ = (inspect.getdoc(method) or "").replace("Examples\n", f"{shared}Examples\n")
    return method


def _member(returns: str, meaning: str, example: str, made: str = _STUDY) -> Callable[[_Method], _Method]:
    """A property's docstring gains what it returns, and an `example` that follows the line `made`."""

    def documented(getter: _Method) -> _Method:
        sections = (
            f"Returns\n-------\n{returns}\n    {meaning}\n\nExamples\n--------\n>>> {made}\n>>> {example}"
        )
        getter.__doc__ = f"{getter.__doc__}\n\n{sections}"
        return getter

    return documented


_table = partial(_member, "DataFrame", made='result = uqpipe.run("sir", samples=64, outputs="R0")')


class _Found:
    """What a `Result` and a `Study` have in common."""

    def __init__(self, finished: Finished) -> None:
        self._finished, self._data = finished, finished.data

    @property
    @_member("DataFrame", "It has the columns of its CSV file.", "len(study.table)\n5")
    def table(self) -> pd.DataFrame:
        """The main table, which is the first of `tables`."""
        return next(iter(self._data.tables.values()))

    @property
    @_member(
        "dict of str to DataFrame",
        "The keys are the names of the CSV files, without .csv.",
        "list(study.tables)\n['sweep', 'crossings', 'failures']",
    )
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that the command writes."""
        return dict(self._data.tables)

    @property
    @_member("tuple of str", "Each was also issued as a `UqpipeWarning`.", "study.warnings\n()")
    def warnings(self) -> tuple[str, ...]:
        """All that bears on how far the numbers can be trusted."""
        return self._data.record.warnings

    @property
    @_member(
        "tuple of str",
        "Their names. For `simulate`, they are the columns of a solution that stops early. For `control`,\n"
        "    they include the strategies that did not converge.",
        "study.withheld\n()",
    )
    def withheld(self) -> tuple[str, ...]:
        """The outputs whose numbers are left empty, since over 5% of their evaluations failed."""
        return self._data.record.withheld

    def save(self, folder: str | os.PathLike[str], *, force: bool = False, report: bool = True) -> Path:
        """Write all that the command would: the tables, the inputs, the evaluations and the report.

        Parameters
        ----------
        folder : path
            The folder to write. It is made if need be.
        force : bool, default False
            Replace a different run in that folder, which is otherwise refused.
        report : bool, default True
            Write report.html, the figures and the LaTeX files too.

        Returns
        -------
        Path
            The folder, which `load_result` opens.

        Examples
        --------
        >>> study = uqpipe.sweep("sir", vary="beta", points=5, samples=0, outputs="R0")
        >>> (study.save("kept", report=False) / "sweep.csv").is_file()
        True
        """
        with claim(Destination(Path(folder), force), "", self._data.record.key) as held:
            self._finished.save_in(held, report=report)
            return held.path

    def _repr_html_(self) -> str:
        from uqpipe._report.summary import summary_html

        return summary_html(self._data, COMMANDS[self._data.record.command].shown)


class Study(_Found):
    """What a study such as `simulate`, `scenarios` or `control` found. A notebook shows its answers.

    The studies and `load_result` make one.

    Examples
    --------
    >>> study = uqpipe.equilibria("sir")
    >>> study.summary[0]
    'R0 = ... at the baseline.'
    """

    def __repr__(self) -> str:
        head = f"<uqpipe {self._data.record.command}: tables {', '.join(self.tables)}>"
        return "\n".join([head, *self.summary])

    @property
    @_member(
        "tuple of str",
        "Whole sentences. A folder from uqpipe 0.1.0 has none, as it did not store them.",
        "study.summary[0]\n'At the baseline, R0 ...'",
    )
    def summary(self) -> tuple[str, ...]:
        """The main answers."""
        return self._data.record.summary

    @property
    @_member(
        "tuple of str",
        "The names that `plot` takes, which are those of the files in figures/.",
        "study.figures\n('sweep-R0',)",
    )
    def figures(self) -> tuple[str, ...]:
        """The figures that can be drawn."""
        return tuple(self._drawings())

    @_plotting
    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the study's figures.

        Examples
        --------
        >>> study = uqpipe.sweep("sir", vary="beta", points=5, samples=0, outputs="R0")
        >>> study.plot("sweep-R0").savefig("sweep.pdf")
        """
        from uqpipe._report.summary import portable

        if not (known := self._drawings()):
            raise InputError("There is nothing to draw: the tables hold no numbers.")
        if name is not None and name not in known:
            raise InputError(
                f'There is no figure "{name}", only {", ".join(known)}.{did_you_mean(name, known)}'
            )
        return portable(known[name or next(iter(known))].draw)

    def _drawings(self) -> dict[str, Any]:
        return COMMANDS[self._data.record.command].shown("drawings", self._data) or {}


class Result(_Found):
    """The sensitivity indices and the uncertainty of a model's outputs. A notebook shows its findings.

    `run`, `analyze` and `load_result` make one. Its tables are those of the CSV files of their names.

    Examples
    --------
    >>> result = uqpipe.run("sir", samples=64, outputs="R0")
    >>> list(result.uncertainty["output"])
    ['R0']
    """

    def __repr__(self) -> str:
        record = self._data.record
        names = [output.name for output in record.outputs]
        return (
            f"<uqpipe.Result of {record.model.title if record.model else ''!r}: "
            f"outputs {first_few(names, 8)}; "
            f"methods {', '.join(record.settings['methods'])}; warnings: {len(record.warnings)}>"
        )

    @property
    @_table(
        "A row for each output, time, method and parameter.",
        "prcc = result.indices.query(\"method == 'prcc'\")",
    )
    def indices(self) -> pd.DataFrame:
        """Every sensitivity index, with its 95% interval."""
        return self.tables["indices"]

    @property
    @_table("A row for each output and time.", 'middle = result.uncertainty["median"]')
    def uncertainty(self) -> pd.DataFrame:
        """Each output's baseline, mean, standard deviation and quantiles."""
        return self.tables["uncertainty"]

    @property
    @_table("A row for each [[published]] entry of the model.", 'verdicts = result.comparison["verdict"]')
    def comparison(self) -> pd.DataFrame:
        """Published values beside computed ones, with a verdict on each."""
        return self.tables["comparison"]

    @property
    @_table("A row for each evaluation and reason.", "len(result.failures)\n0")
    def failures(self) -> pd.DataFrame:
        """The evaluations that failed, with their inputs."""
        return self.tables["failures"]

    @property
    @_table("A row for each index and number of samples.", 'sizes = result.convergence["samples"]')
    def convergence(self) -> pd.DataFrame:
        """The leading indices, estimated from ever more of the sample."""
        return self.tables["convergence"]

    @property
    @_table("A row for each output and parameter.", 'order = result.ranking.sort_values("prcc")')
    def ranking(self) -> pd.DataFrame:
        """Each parameter's rank under each method. Rank 1 is the most influential."""
        return self.tables["ranking"]

    @_plotting
    def plot_indices(
        self, output: str | None = None, *, methods: str | Iterable[str] | None = None, top: int = 30
    ) -> "Figure":
        """Draw the parameters' indices as bars.

        Examples
        --------
        >>> result = uqpipe.run("sir", samples=64, outputs="R0")
        >>> result.plot_indices(methods="prcc").savefig("tornado.pdf")
        """
        from uqpipe._report.plots.indices import draw_indices

        return self._plot(draw_indices, output, methods=methods, top=top)

    @_plotting
    def plot_uncertainty(self, output: str | None = None) -> "Figure":
        """Draw the histogram of a single number, or the median and bands of a series.

        Examples
        --------
        >>> figure = uqpipe.run("sir", samples=64, outputs="R0").plot_uncertainty()
        """
        from uqpipe._report.plots.sample import draw_uncertainty

        return self._plot(draw_uncertainty, output)

    @_plotting
    def plot_scatter(
        self, output: str | None = None, *, parameters: str | Iterable[str] | None = None
    ) -> "Figure":
        """Draw the samples of a single number against some parameters.

        Examples
        --------
        >>> figure = uqpipe.run("sir", samples=64, outputs="R0").plot_scatter(parameters="beta,gamma")
        """
        from uqpipe._report.plots.sample import draw_scatter

        return self._plot(draw_scatter, output, parameters=parameters)

    @_plotting
    def plot_over_time(
        self, output: str | None = None, *, methods: str | Iterable[str] | None = None, top: int = 12
    ) -> "Figure":
        """Draw a series' indices at each time as heat maps.

        Examples
        --------
        >>> figure = uqpipe.run("sir", methods="prcc", samples=64).plot_over_time()
        """
        from uqpipe._report.plots.indices import draw_over_time

        return self._plot(draw_over_time, output, series=True, methods=methods, top=top)

    @_plotting
    def plot_interactions(self, output: str | None = None, *, top: int = 12) -> "Figure":
        """Draw second-order Sobol indices as a heat map. They need a run with `second_order=True`.

        Examples
        --------
        >>> figure = uqpipe.run("ishigami", samples=256, second_order=True).plot_interactions()
        """
        from uqpipe._report.plots.indices import draw_interactions

        return self._plot(draw_interactions, output, top=top)

    @_plotting
    def plot_convergence(self, output: str | None = None, *, top: int = 5) -> "Figure":
        """Draw the leading PRCCs and Sobol indices against the size of the sample.

        Examples
        --------
        >>> figure = uqpipe.run("sir", samples=256, outputs="R0").plot_convergence()
        """
        from uqpipe._report.plots.indices import draw_convergence

        return self._plot(draw_convergence, output, top=top)

    def _plot(self, draw: Callable[..., Any], output: str | None, **options: Any) -> "Figure":
        from uqpipe._report.summary import figure_of

        return figure_of(self._data, draw, output, **options)


def public(finished: Finished) -> Any:
    return (Result if "indices" in finished.data.tables else Study)(finished)


def load_result(folder: str | os.PathLike[str], *, allow_edits: bool = False) -> Any:
    """Open a folder of results, from this version of uqpipe or an earlier one.

    Parameters
    ----------
    folder : path
        A folder that a command, a function with `out`, or `save` wrote.
    allow_edits : bool, default False
        Read a file that has changed since it was written, with a warning. It is otherwise refused.

    Returns
    -------
    Result or Study
        A `Result` for `run` and `analyze`, and a `Study` for any other command.

    Raises
    ------
    InputError
        If the folder holds no finished results, or a file in it has changed.

    Examples
    --------
    >>> _ = uqpipe.simulate("sir", points=5, out="curves", report=False)
    >>> len(uqpipe.load_result("curves").table)
    5
    """
    path = Path(folder)
    data = _read(path, allow_edits)
    warn(data.record.warnings[len(read_record(path).warnings) :])
    return public(Finished(data, folder=path))


def rebuild_report(path: Path, *, allow_edits: bool = False) -> None:
    """From the stored results alone: nothing is evaluated."""
    data = _read(path, allow_edits)
    data = replace(data, record=data.record.without_folders())
    with claim(Destination(path), "", data.record.key) as folder:
        draw_report(data, folder.staging, jobs=None)
        folder.publish(read_record(path))


def _read(folder: Path, allow_edits: bool) -> ResultData:
    record = read_record(folder)
    command = COMMANDS.get(record.command)
    if not command or "report" not in command.options:
        cure = (
            "They are a design: give its outputs to `uqpipe analyze`." if command else "Upgrade to open them."
        )
        raise InputError(f"{folder} holds the results of `uqpipe {record.command}`. {cure}")
    if f"{command.table}.csv" not in record.files:
        raise InputError(
            f"{folder} has a damaged run.json, which lists no {command.table}.csv. Repeat its command."
        )
    texts = {name: layout.texts.split() for name, layout in command.tables.items()}
    return read_result(folder, record, texts, allow_edits=allow_edits)
