"""The main job: sample, evaluate and analyse."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from uqpipe._commands.model import ModelLike, RangesLike
from uqpipe._commands.result import Result, publish
from uqpipe._commands.run.options import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_METHODS,
    DEFAULT_SAMPLES,
    checked_options,
)
from uqpipe._commands.run.plan import Plan
from uqpipe._commands.setup import Setup, prepare
from uqpipe._errors import warn
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.arguments import names_in
from uqpipe._inputs.ranges.choices import ColumnsLike
from uqpipe._results.folder import Destination, claim
from uqpipe._results.run_data import TABLES


def run(
    model: ModelLike,
    ranges: "RangesLike | None" = None,
    *,
    columns: ColumnsLike | None = None,
    methods: str | Iterable[str] | None = None,
    samples: int = DEFAULT_SAMPLES,
    outputs: str | Iterable[str] | None = None,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    second_order: bool = False,
    precision: float | None = None,
    max_samples: int = DEFAULT_MAX_SAMPLES,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Result:
    """Sample a model's parameters, evaluate it, and give its sensitivity indices and uncertainty.

    `model` is a built-in name, a .toml file, "file.py:function" or a callable. `ranges` is a table, by
    default the model's own; it and `columns` are as for `load_ranges`. The other arguments are the options of
    `uqpipe sample-and-run`; `methods` defaults to local, prcc and sobol, and `jobs` to every core.

    PRCC costs `samples` evaluations, and Sobol indices `samples·(D + 2)` for D varied parameters. Nothing
    is written unless `out` names a folder; evaluations then go there as they finish, so a broken run resumes.
    `force` computes everything again, and replaces any run in that folder.
    """
    plan = plan_run(
        prepare(model, ranges, values=set, spread_by=spread, columns=columns),
        methods=methods,
        outputs=outputs,
        samples=samples,
        seed=seed,
        second_order=second_order,
        precision=precision,
        max_samples=max_samples,
        allow_failures=allow_failures,
    )
    workers = Workers(jobs, scheduler)
    if out is None:
        result = Result(*plan.carry_out(workers))
    else:
        result = run_into(Destination(Path(out), force), plan, workers, report=report)
    warn(result.warnings)
    return result


def plan_run(
    setup: Setup,
    *,
    methods: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    **options: Any,
) -> Plan:
    """Check everything that can be checked without evaluating. `options` go to `checked_options`."""
    notices: tuple[str, ...] = ()
    if methods is None:
        methods = DEFAULT_METHODS if setup.ranges.varied else ("local",)
        if not setup.ranges.varied:
            notices = (
                "No parameter has a range, so there are local indices only. --spread 25% varies them all.",
            )
    checked = checked_options(methods, **options)
    names = setup.output_names(names_in(outputs))
    return Plan(setup, checked, names, checked.designs(setup.ranges), setup.paper(), notices)


def run_into(
    destination: Destination, plan: Plan, workers: Workers, *, report: bool, progress: Progress | None = None
) -> Result:
    with claim(destination, plan.setup.name, plan.key, afresh=destination.is_afresh) as folder:
        folder.check_free([*(f"{name}.csv" for name in TABLES), *["report.html"] * report])
        data, _ = plan.carry_out(workers, folder.path, progress)
        return Result(publish(data, folder, report=report, jobs=workers.jobs), folder=folder.path)
