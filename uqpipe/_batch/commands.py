"""The commands that a job can be, and the way from its settings to a folder of results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True)
class Command:
    """`options` go to its planner. `inputs` are the keys of its set-up, and `table` is its main one."""

    table: str
    options: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ("model", "ranges", "columns", "set", "spread")

    @property
    def keys(self) -> tuple[str, ...]:
        return ("command", *self.inputs, *self.options, "depends", "report")


_SAMPLING = ("samples", "seed", "outputs", "allow_failures")
COMMANDS: Mapping[str, Command] = MappingProxyType(
    {
        "sample-and-run": Command(
            "indices", (*_SAMPLING, "methods", "second_order", "precision", "max_samples")
        ),
        "reproduce": Command("comparison", inputs=("model", "models", "ranges", "columns")),
        "scenarios": Command("scenarios", (*_SAMPLING, "only", "reference", "maximise")),
        "sweep": Command("sweep", (*_SAMPLING, "vary", "points", "level")),
        "equilibria": Command("equilibria", ("along",), ("model", "ranges", "columns", "set")),
        "simulate": Command(
            "trajectory", ("end", "points", "times", "columns", "rtol", "atol"), ("model", "ranges", "set")
        ),
    }
)


@dataclass(frozen=True)
class Planned:
    """`into(destination, workers=..., progress=...)` carries it out."""

    key: str
    evaluations: int
    tables: Sequence[str]
    into: Callable[..., object]


def plan(settings: Mapping[str, Any], models: Sequence[Any], ranges: object) -> Planned:
    """Check a job as its command would. `models` and `ranges` are those of `settings`, found."""
    from uqpipe._commands import studies as _studies
    from uqpipe._commands.run.running import plan_run, run_into
    from uqpipe._commands.setup import prepare
    from uqpipe._inputs.ranges.choices import split_columns
    from uqpipe._results.run_data import TABLES

    command, report = settings["command"], settings["report"]
    options = {key: settings[key] for key in COMMANDS[command].options if key in settings}
    curves, columns = split_columns(settings.get("columns"))
    if command == "simulate":
        options["columns"] = curves
    elif curves:
        columns = ",".join(curves)
    if command == "reproduce":
        study: _studies.StudyPlan = _studies.plan_reproduce(models, ranges=ranges, columns=columns)
    else:
        setup = prepare(
            models[0], ranges, values=settings.get("set"), spread_by=settings.get("spread"), columns=columns
        )
        if command == "sample-and-run":
            run = plan_run(setup, **options)
            return Planned(run.key, run.evaluations, list(TABLES), partial(run_into, plan=run, report=report))
        planners: dict[str, Callable[..., _studies.StudyPlan]] = {
            "scenarios": _studies.plan_scenarios,
            "sweep": _studies.plan_sweep,
            "equilibria": _studies.plan_equilibria,
            "simulate": _studies.plan_simulate,
        }
        study = planners[command](setup, **options)
    into = partial(_studies.study_into, plan=study, report=report)
    return Planned(study.key, study.evaluations, study.tables, into)
