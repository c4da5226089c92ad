"""What the studies share: a plan, its findings, and the folder that keeps them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from uqpipe._commands.setup import Setup
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.store import Store, copy_evaluations
from uqpipe._evaluation.workers import Workers
from uqpipe._report.style import figure_style, save_figure
from uqpipe._results.csv_files import write_csv
from uqpipe._results.folder import Destination, Folder, claim
from uqpipe._results.record import Record, run_key
from uqpipe._results.run_data import write_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawings = Mapping[str, Callable[[], "Figure"]]


@dataclass(frozen=True, eq=False)
class Findings:
    """The first of `tables` is the main one. `summary` holds the answers as sentences."""

    record: Record
    setups: Sequence[Setup]
    tables: Mapping[str, pd.DataFrame]
    drawings: Drawings
    summary: Sequence[str]
    store: Store | None = None


class StudyPlan(ABC):
    """A study that has been checked and can be counted, and then carried out."""

    command: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]

    @property
    @abstractmethod
    def setups(self) -> Sequence[Setup]: ...

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that decides the results besides the models and their tables."""

    @property
    @abstractmethod
    def evaluations(self) -> int: ...

    @abstractmethod
    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        """Evaluations go to `folder`, if there is one, and those already there are reused."""

    @property
    def name(self) -> str:
        return f"{self.setups[0].name}-{self.command}" if len(self.setups) == 1 else self.command

    @property
    def key(self) -> str:
        return run_key(self.command, self._hashes, self.settings)

    @property
    def _hashes(self) -> dict[str, str]:
        if len(self.setups) == 1:
            return self.setups[0].hashes
        return {f"{each.name}/{part}": value for each in self.setups for part, value in each.hashes.items()}

    def record(self, warnings: Sequence[str] = (), notices: Sequence[str] = (), **more: Any) -> Record:
        return Record(
            command=self.command,
            key=self.key,
            model=self.setups[0].model.record if len(self.setups) == 1 else None,
            settings=self.settings,
            hashes=self._hashes,
            warnings=tuple(
                dict.fromkeys([*(text for each in self.setups for text in each.warnings), *warnings])
            ),
            notices=tuple(notices),
            **more,
        ).without_folders()


class Study:
    """What `simulate`, `reproduce`, `equilibria`, `scenarios` or `sweep` found."""

    def __init__(self, findings: Findings, folder: Path | None = None) -> None:
        self._findings, self._folder = findings, folder

    def __repr__(self) -> str:
        head = f"<uqpipe {self._findings.record.command}: tables {', '.join(self.tables)}>"
        return "\n".join([head, *self.summary])

    @property
    def table(self) -> pd.DataFrame:
        """The first of `tables`."""
        return next(iter(self._findings.tables.values()))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their CSV files, whose columns they have."""
        return dict(self._findings.tables)

    @property
    def summary(self) -> tuple[str, ...]:
        """The main answers, as sentences."""
        return tuple(self._findings.summary)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._findings.record.warnings

    @property
    def withheld(self) -> tuple[str, ...]:
        """The outputs with statistics that are left empty because too many evaluations failed."""
        return self._findings.record.withheld

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._findings.drawings)

    def plot(self, name: str | None = None) -> "Figure":
        """One of `figures`, or the first, as a new matplotlib figure."""
        if not self.figures:
            raise InputError("There is nothing to draw: the tables hold no numbers.")
        if name is not None and name not in self.figures:
            known = ", ".join(self.figures)
            raise InputError(f'There is no figure "{name}", only {known}.{did_you_mean(name, self.figures)}')
        with figure_style():
            return self._findings.drawings[name or self.figures[0]]()

    def save(self, folder: str | os.PathLike[str], *, force: bool = False, report: bool = True) -> Path:
        """Write the tables, and with `report` the figures. A folder with a different run needs `force`."""
        store, record = self._findings.store, self._findings.record
        with claim(Destination(Path(folder), force), "", record.key) as held:
            if store:
                _copy_evaluations(store, held.path / record.counts[record.command].folder)
            self._publish(held, report=report)
            return held.path

    def _publish(self, folder: Folder, *, report: bool) -> "Study":
        found = self._findings
        for name, table in found.tables.items():
            write_csv(folder.staging / f"{name}.csv", table)
        for setup in found.setups:
            place = folder.staging if len(found.setups) == 1 else folder.staging / setup.name
            write_inputs(place, setup.ranges, setup.model.files)
        for name in self.figures if report else ():
            save_figure(self.plot(name), folder.staging, name)
        record = folder.publish(found.record, tables=[f"{name}.csv" for name in found.tables])
        return Study(replace(found, record=record), folder.path)


def _copy_evaluations(store: Store, place: Path) -> None:
    if store.folder:
        copy_evaluations(store.folder, place)
    else:
        store.copy_to(place)


def study_into(
    destination: Destination,
    plan: StudyPlan,
    workers: Workers,
    *,
    report: bool,
    progress: Progress | None = None,
) -> Study:
    with claim(destination, plan.name, plan.key, afresh=destination.is_afresh) as folder:
        folder.check_free(f"{name}.csv" for name in plan.tables)
        return Study(plan.carry_out(workers, folder.path, progress))._publish(folder, report=report)


def with_columns(
    table: pd.DataFrame, named: pd.DataFrame, prefix: str, *, first: bool = False
) -> pd.DataFrame:
    """`table` with columns that the user has named. One whose name is taken gets `prefix`."""
    named = named.rename(columns={name: prefix + name for name in named.columns if name in table.columns})
    return pd.concat([named, table] if first else [table, named], axis=1)
