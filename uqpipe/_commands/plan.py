"""A command that has been checked and can be counted, and the one way that it is carried out and saved."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.store import Store, copy_evaluations
from uqpipe._evaluation.workers import Workers
from uqpipe._report import painters
from uqpipe._results.data import Copies, ResultData, write_result
from uqpipe._results.folder import Destination, Folder, claim
from uqpipe._results.record import Record, now, run_key

R = TypeVar("R")


@dataclass(frozen=True)
class Work:
    """Evaluations go to `folder`, if there is one, and those already there are reused."""

    workers: Workers
    folder: Folder | None = None
    progress: Progress | None = None

    @property
    def path(self) -> Path | None:
        return self.folder.path if self.folder else None


@dataclass(frozen=True, eq=False)
class Finished:
    """The evaluations are either in `stores`, by their place in a folder, or in `folder` already."""

    data: ResultData
    stores: Mapping[str, Store] = field(default_factory=dict)
    folder: Path | None = None

    def with_model(self, files: Mapping[str, bytes]) -> "Finished":
        """With the files of a model that the command made."""
        return replace(self, data=replace(self.data, model_files=files))

    def with_warnings(self, warnings: Iterable[str]) -> "Finished":
        """These come first, and are about the result as a whole."""
        told = tuple(dict.fromkeys([*warnings, *self.data.record.warnings]))
        record = self.data.record.model_copy(update={"warnings": told}).without_folders()
        return replace(self, data=replace(self.data, record=record))

    def save_in(self, folder: Folder, *, report: bool, jobs: int | None = 1) -> "Finished":
        for place, store in self.stores.items():
            if not store.folder:
                store.copy_to(folder.path / place)
        for design in self.data.record.counts.values():
            if self.folder and design.folder:
                copy_evaluations(self.folder / design.folder, folder.path / design.folder)
        write_result(self.data, folder.staging)
        if report:
            draw_report(self.data, folder.staging, jobs)
        record = folder.publish(self.data.record, tables=self.data.table_files)
        return Finished(replace(self.data, record=record), folder=folder.path)


def draw_report(data: ResultData, folder: Path, jobs: int | None) -> None:
    from uqpipe._report.report import write_report

    write_report(data, folder, jobs, COMMANDS[data.record.command].shown)


@dataclass(frozen=True, eq=False)
class Plan(Generic[R]):
    """`record` has what is known beforehand, and `name` is that of its usual folder. R is what Python gives.

    For checking a batch's assertions, `columns` has each table's columns that are named after the model, and
    `values` all that some columns of text can hold. `redirect` may change where it is written.
    """

    record: Record
    name: str
    inputs: tuple[Copies, ...]
    evaluations: int
    compute: Callable[["Plan[Any]", Work], Finished]
    columns: Mapping[str, Collection[str]] = field(default_factory=dict)
    values: Mapping[str, Collection[str]] = field(default_factory=dict)
    redirect: Callable[[Destination], Destination] | None = None

    def carry_out(
        self,
        destination: Destination | None,
        workers: Workers,
        *,
        report: bool,
        progress: Progress | None = None,
    ) -> Finished:
        if destination is None:
            return self.compute(self, Work(workers))
        destination = self.redirect(destination) if self.redirect else destination
        with claim(destination, self.name, self.record.key, afresh=destination.is_afresh) as folder:
            tables = COMMANDS[self.record.command].tables
            folder.check_free([*(f"{name}.csv" for name in tables), *["report.html"] * report])
            if report:
                painters.start_early(workers.jobs)
            finished = self.compute(self, Work(workers, folder, progress))
            return finished.save_in(folder, report=report, jobs=workers.jobs)

    def finished(
        self,
        tables: Mapping[str, pd.DataFrame],
        *,
        frames: Mapping[str, pd.DataFrame] | None = None,
        stores: Mapping[str, Store] | None = None,
        warnings: Iterable[str] = (),
        notices: Iterable[str] = (),
        **more: Any,
    ) -> Finished:
        """`more` are further fields of the record."""
        told = {
            "warnings": tuple(dict.fromkeys([*self.record.warnings, *warnings])),
            "notices": (*self.record.notices, *notices),
        }
        record = Record.model_validate(dict(self.record) | told | more | {"created": now()}).without_folders()
        return Finished(ResultData(record, self.inputs, tables, frames or {}), stores or {})


def plan_for(
    command: str,
    setups: Sequence[Setup],
    settings: dict[str, Any],
    compute: Callable[[Plan[Any], Work], Finished],
    *,
    evaluations: int = 1,
    unrecorded: object = None,
    **more: Any,
) -> Plan[Any]:
    """`settings`, and anything `unrecorded`, decide the results along with the models and their tables."""
    first, is_one = setups[0], len(setups) == 1
    hashes = {f"{each.name}/" * (not is_one) + part: x for each in setups for part, x in each.hashes.items()}
    record = Record(
        command=command,
        key=run_key(command, hashes, settings, unrecorded),
        model=first.model.record if is_one else None,
        settings=settings,
        hashes=hashes,
        warnings=tuple(text for each in setups for text in each.warnings),
        notices=tuple(text for each in setups for text in each.notices),
    )
    inputs = tuple(Copies(each.name, each.ranges, each.model.files) for each in setups)
    return Plan(
        record, f"{first.name}-{command}" if is_one else command, inputs, evaluations, compute, **more
    )


def with_columns(
    table: pd.DataFrame, named: pd.DataFrame, prefix: str, *, first: bool = False
) -> pd.DataFrame:
    """`table` with columns that the user has named. One whose name is taken gets `prefix`."""
    named = named.rename(columns={name: prefix + name for name in named.columns if name in table.columns})
    return pd.concat([named, table] if first else [table, named], axis=1)
