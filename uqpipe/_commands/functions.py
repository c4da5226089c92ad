"""The studies as Python functions."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from uqpipe._commands.equilibria.plan import plan_equilibria
from uqpipe._commands.model import ModelLike, RangesLike, Times
from uqpipe._commands.plan import Study, StudyPlan, study_into
from uqpipe._commands.reproduce.plan import plan_reproduce
from uqpipe._commands.run.options import DEFAULT_SAMPLES
from uqpipe._commands.scenarios.plan import REFERENCE, plan_scenarios
from uqpipe._commands.setup import prepare, with_curves
from uqpipe._commands.simulate.plan import plan_simulate
from uqpipe._commands.sweep.plan import DEFAULT_LEVEL, plan_sweep
from uqpipe._errors import warn
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.ranges.choices import ColumnsLike, split_columns
from uqpipe._results.folder import Destination


def simulate(
    model: ModelLike,
    ranges: "RangesLike | None" = None,
    *,
    end: float | str | None = None,
    points: int | None = None,
    times: "Times | None" = None,
    columns: str | Iterable[str] | ColumnsLike | None = None,
    set: Mapping[str, float | str] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Study:
    """Solve a model at its baseline, or with the values in `set`, and draw its curves.

    The table is `trajectory`. It has `points` even times from 0 to `end`, by default the model's own, or
    else any `times`; and the states, or else the expressions in `columns`. `rtol` and `atol` replace the
    model's tolerances. If the solution stops early, the later rows are NaN and `withheld` names the columns.
    A dict in `columns`, or an entry such as "parameter=Symbol,baseline=2", says what the columns of the
    parameter table hold, as for `load_ranges`. Nothing is written unless `out` names a folder.
    """
    curves, chosen = split_columns(columns)
    plan = plan_simulate(
        prepare(with_curves(model), ranges, values=set, columns=chosen),
        end=end,
        points=points,
        times=times,
        columns=curves,
        rtol=rtol,
        atol=atol,
    )
    return _carried_out(plan, Workers(1), out, force, report)


def reproduce(
    models: "ModelLike | Iterable[ModelLike] | None" = None,
    ranges: "RangesLike | None" = None,
    *,
    columns: ColumnsLike | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Study:
    """Compute the [[published]] claims of one model or several; by default, of the built-in models.

    The table is `comparison`. Nothing is written unless `out` names a folder.
    """
    return _carried_out(
        plan_reproduce(models, ranges=ranges, columns=columns), Workers(1), out, force, report
    )


def equilibria(
    model: ModelLike,
    ranges: "RangesLike | None" = None,
    *,
    columns: ColumnsLike | None = None,
    along: str | None = None,
    set: Mapping[str, float | str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Study:
    """Search for the non-negative equilibria at the baseline, and classify the bifurcation at R0 = 1.

    The tables are `equilibria`, `eigenvalues` and `bifurcations`. `along`, such as "beta" or "beta=0:1",
    adds `branches` and the folds. Nothing is written unless `out` names a folder.
    """
    plan = plan_equilibria(prepare(model, ranges, values=set, columns=columns), along=along)
    return _carried_out(plan, Workers(1), out, force, report)


def scenarios(
    model: ModelLike,
    ranges: "RangesLike | None" = None,
    *,
    columns: ColumnsLike | None = None,
    samples: int = DEFAULT_SAMPLES,
    outputs: str | Iterable[str] | None = None,
    only: str | Iterable[str] | None = None,
    reference: str = REFERENCE,
    maximise: str | Iterable[str] | None = None,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Study:
    """Compare the [scenarios] of a model file on the same samples, at `samples + 1` evaluations each.

    The tables are `scenarios` and `failures`. The lowest value of an output is its best, unless it is named
    in `maximise`. Nothing is written unless `out` names a folder.
    """
    plan = plan_scenarios(
        prepare(model, ranges, values=set, spread_by=spread, columns=columns),
        samples=samples,
        outputs=outputs,
        seed=seed,
        only=only,
        reference=reference,
        maximise=maximise,
        allow_failures=allow_failures,
    )
    return _carried_out(plan, Workers(jobs, scheduler), out, force, report)


def sweep(
    model: ModelLike,
    ranges: "RangesLike | None" = None,
    *,
    columns: ColumnsLike | None = None,
    vary: str | Iterable[str],
    points: int | None = None,
    samples: int | None = None,
    outputs: str | Iterable[str] | None = None,
    level: float = DEFAULT_LEVEL,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Study:
    """Evaluate along one axis, such as "b", "b=p" or "b=0:0.5", or over a list of two.

    Each point costs `samples + 1` evaluations. The defaults are 41 points and 4096 samples on one axis, and
    21 points a side and 256 samples on two. The tables are `sweep`, `crossings` and `failures`. Nothing is
    written unless `out` names a folder.
    """
    plan = plan_sweep(
        prepare(model, ranges, values=set, spread_by=spread, columns=columns),
        vary=vary,
        points=points,
        samples=samples,
        outputs=outputs,
        seed=seed,
        level=level,
        allow_failures=allow_failures,
    )
    return _carried_out(plan, Workers(jobs, scheduler), out, force, report)


def _carried_out(
    plan: StudyPlan, workers: Workers, out: str | os.PathLike[str] | None, force: bool, report: bool
) -> Study:
    if out is None:
        study = Study(plan.carry_out(workers))
    else:
        study = study_into(Destination(Path(out), force), plan, workers, report=report)
    warn(study.warnings)
    return study
