"""The public face of a run."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from uqpipe._errors import warn
from uqpipe._evaluation.store import Store, copy_evaluations
from uqpipe._results.folder import Destination, Folder, claim
from uqpipe._results.record import read_record
from uqpipe._results.run_data import TABLE_FILES, RunData, read_run, write_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What a run found. Its tables have the columns of the CSV files of the same names."""

    def __init__(
        self, data: RunData, stores: Mapping[str, Store] | None = None, folder: Path | None = None
    ) -> None:
        # The evaluations are either in `stores`, by their place in a folder, or in `folder` already.
        self._data, self._stores, self._folder = data, stores or {}, folder

    @property
    def indices(self) -> pd.DataFrame:
        return self._data.indices

    @property
    def uncertainty(self) -> pd.DataFrame:
        return self._data.uncertainty

    @property
    def comparison(self) -> pd.DataFrame:
        return self._data.comparison

    @property
    def failures(self) -> pd.DataFrame:
        return self._data.failures

    @property
    def convergence(self) -> pd.DataFrame:
        return self._data.convergence

    @property
    def ranking(self) -> pd.DataFrame:
        return self._data.ranking

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._data.record.warnings

    @property
    def withheld(self) -> tuple[str, ...]:
        """The outputs whose indices are left empty because too many evaluations failed."""
        return self._data.record.withheld

    def plot_indices(
        self, output: str | None = None, *, methods: str | Iterable[str] | None = None, top: int = 30
    ) -> "Figure":
        """Bars of the `top` parameters' indices, with a panel for each of `methods`, by default all.

        Like every plot, it is of R0 or else the first output that suits it, unless `output` names another.
        """
        from uqpipe._report.plots.bars import draw_indices

        return self._plot(draw_indices, output, methods=methods, top=top)

    def plot_uncertainty(self, output: str | None = None) -> "Figure":
        """The histogram of a scalar output, or the median and bands of a series."""
        from uqpipe._report.plots.spread import draw_uncertainty

        return self._plot(draw_uncertainty, output)

    def plot_scatter(
        self, output: str | None = None, *, parameters: str | Iterable[str] | None = None
    ) -> "Figure":
        """A scalar output against each of `parameters`, by default the four that lead."""
        from uqpipe._report.plots.scatter import draw_scatter

        return self._plot(draw_scatter, output, parameters=parameters)

    def plot_over_time(
        self, output: str | None = None, *, methods: str | Iterable[str] | None = None, top: int = 12
    ) -> "Figure":
        """Heat maps of a series' indices at each time."""
        from uqpipe._report.plots.heat import draw_over_time

        return self._plot(draw_over_time, output, series=True, methods=methods, top=top)

    def plot_interactions(self, output: str | None = None, *, top: int = 12) -> "Figure":
        """A heat map of second-order Sobol indices, which need a run with `second_order=True`."""
        from uqpipe._report.plots.heat import draw_interactions

        return self._plot(draw_interactions, output, top=top)

    def plot_convergence(self, output: str | None = None, *, top: int = 5) -> "Figure":
        """The leading PRCCs and Sobol indices from ever more of the sample."""
        from uqpipe._report.plots.convergence import draw_convergence

        return self._plot(draw_convergence, output, top=top)

    def _plot(self, draw: Any, output: str | None, **options: Any) -> "Figure":
        from uqpipe._report.notebook import figure_of

        return figure_of(self._data, draw, output, **options)

    def __repr__(self) -> str:
        record = self._data.record
        names = [output.name for output in record.outputs]
        return (
            f"<uqpipe.Result of {record.model.title if record.model else ''!r}: "
            f"outputs {', '.join(names[:8])}{', …' * (len(names) > 8)}; "
            f"methods {', '.join(record.settings['methods'])}; warnings: {len(record.warnings)}>"
        )

    def _repr_html_(self) -> str:
        from uqpipe._report.notebook import summary_html

        return summary_html(self._data)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False, report: bool = True) -> Path:
        """Write the results, evaluations and report. A folder that holds a different run needs `force`."""
        with claim(Destination(Path(folder), force), "", self._data.record.key) as held:
            self._save_in(held, report=report)
            return held.path

    def _save_in(self, folder: Folder, *, report: bool) -> "Result":
        for place, store in self._stores.items():
            store.copy_to(folder.path / place)
        for design in self._data.record.counts.values():
            if self._folder and design.folder:
                copy_evaluations(self._folder / design.folder, folder.path / design.folder)
        return Result(publish(self._data, folder, report=report), folder=folder.path)


def load_result(folder: str | os.PathLike[str], *, allow_edits: bool = False) -> Result:
    """Open a folder that `run`, `analyze` or `Result.save` wrote.

    A file that has changed since is refused, or with `allow_edits` is read as it is, with a warning.
    """
    path = Path(folder)
    data = read_run(path, allow_edits=allow_edits)
    warn(data.record.warnings[len(read_record(path).warnings) :])
    return Result(data, folder=path)


def publish(data: RunData, folder: Folder, *, report: bool, jobs: int | None = 1) -> RunData:
    write_run(data, folder.staging)
    if report:
        from uqpipe._report import write_report

        write_report(data, folder.staging, jobs)
    return replace(data, record=folder.publish(data.record, tables=TABLE_FILES))


def rebuild_report(path: Path, *, allow_edits: bool = False) -> None:
    """From the stored results alone: nothing is evaluated."""
    from uqpipe._report import write_report

    data = read_run(path, allow_edits=allow_edits)
    data = replace(data, record=data.record.without_folders())
    with claim(Destination(path), "", data.record.key) as folder:
        write_report(data, folder.staging, jobs=None)
        folder.publish(read_record(path))
