"""Published numbers beside computed ones, for one model or several."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from uqpipe._catalogue import papers
from uqpipe._commands.plan import Findings, StudyPlan
from uqpipe._commands.reproduce.view import claim_drawings
from uqpipe._commands.setup import Setup, equations, prepare
from uqpipe._errors import InputError
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.printed import VERDICTS


@dataclass(frozen=True, eq=False)
class ReproducePlan(StudyPlan):
    models: tuple[Setup, ...]
    command = "reproduce"
    tables = ("comparison",)

    @property
    def setups(self) -> Sequence[Setup]:
        return self.models

    @property
    def settings(self) -> dict[str, Any]:
        return {"models": [setup.name for setup in self.models]}

    @property
    def evaluations(self) -> int:
        """One for each claim."""
        return sum(len(equations(setup.model, self.command).claims(setup.ranges)) for setup in self.models)

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        tables = [equations(setup.model, self.command).comparison(setup.ranges) for setup in self.models]
        table = pd.concat(tables, ignore_index=True)
        titles = {setup.name: setup.model.record.title for setup in self.models}
        summary = [f"{title}: {_counted(own)}." for title, own in zip(titles.values(), tables, strict=True)]
        return Findings(
            self.record(), self.models, {"comparison": table}, claim_drawings(table, titles), summary
        )


def plan_reproduce(models: Any = None, *, ranges: Any = None, columns: object = None) -> ReproducePlan:
    """`models` is one model or set-up, or several; by default, the built-in models that have claims."""
    is_one = isinstance(models, str | os.PathLike) or not isinstance(models, Iterable | None)
    named = [models] if is_one else list(models or ())
    if (ranges is not None or columns is not None) and len(named) != 1:
        raise InputError("A table of ranges belongs to one model. Name exactly one with it.")
    if not named:
        named = papers()
    setups: dict[str, Setup] = {}
    for setup in (
        each if isinstance(each, Setup) else prepare(each, ranges, columns=columns) for each in named
    ):
        if not equations(setup.model, "A comparison with a paper").claims(setup.ranges):
            raise InputError(
                f"{setup.model.origin} lists no claims. Add one such as\n"
                '    [[published]]\n    source = "Table 2"\n    quantity = "R0"\n    value = "2.99"'
            )
        if setups.setdefault(setup.name.casefold(), setup).hashes != setup.hashes:
            raise InputError(f"Two different models are called {setup.name}. Rename one of the files.")
    return ReproducePlan(tuple(setups.values()))


def _counted(table: pd.DataFrame) -> str:
    counts = table["verdict"].value_counts()
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if verdict in counts)
