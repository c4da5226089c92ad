"""The commands that simulate, compare with a paper, find equilibria, compare scenarios and sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from uqpipe._cli import flags

if TYPE_CHECKING:
    from uqpipe._commands.studies import StudyPlan

_AXIS = "NAME, NAME=LOW:HIGH, or NAME=NAME to move several together."
_NoFigures = Annotated[bool, typer.Option("--no-report", help="Write no figures.")]
_AllowFailures = Annotated[
    bool, typer.Option("--allow-failures", help="Give statistics even if over 5% of the samples failed.")
]


def simulate(
    model: flags.Model,
    ranges: flags.Ranges = None,
    values: flags.Set = None,
    end: Annotated[
        str | None, typer.Option(metavar="T", help="The last time; the model's own by default.")
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="N", help="How many even times; the model's own by default.")
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="A,B", help="These times, in place of --end and --points.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Expressions such as I/N, in place of the states; or what the table's columns hold, "
            "such as parameter=Symbol,baseline=2. May be repeated.",
        ),
    ] = None,
    rtol: Annotated[str | None, typer.Option(metavar="X", help="The solver's relative tolerance.")] = None,
    atol: Annotated[str | None, typer.Option(metavar="X", help="The solver's absolute tolerance.")] = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: _NoFigures = False,
) -> None:
    """Solve at the baseline, and draw the curves.

    The exit status is 1 if the solution stops early.
    """
    from uqpipe._commands.setup import prepare, with_curves
    from uqpipe._commands.studies import plan_simulate
    from uqpipe._inputs.ranges.choices import split_columns

    curves, chosen = split_columns(columns or None)
    plan = plan_simulate(
        prepare(with_curves(model), ranges, values=flags.assignments(values), columns=chosen),
        end=end,
        points=points,
        times=times,
        columns=curves,
        rtol=rtol,
        atol=atol,
    )
    _carry_out(plan, out, force, no_report)


def reproduce(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL]...", help="Built-in names or .toml files; by default, all five papers."
        ),
    ] = None,
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: _NoFigures = False,
) -> None:
    """Put published numbers beside computed ones.

    The exit status is 0 whatever the verdicts.
    """
    from uqpipe._commands.studies import plan_reproduce

    _carry_out(plan_reproduce(models, ranges=ranges, columns=columns), out, force, no_report)


def scenarios(
    model: flags.Model,
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    samples: Annotated[
        str, typer.Option(metavar="N", help="Samples that the scenarios share; 0 for the baseline alone.")
    ] = "4096",
    outputs: flags.Outputs = None,
    only: Annotated[
        str | None, typer.Option(metavar="A,B", help="Only these scenarios, and the reference.")
    ] = None,
    reference: Annotated[
        str, typer.Option(metavar="NAME", help="The scenario from which changes are measured.")
    ] = "reference",
    maximise: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Outputs whose highest value is the best, not the lowest."),
    ] = None,
    values: flags.Set = None,
    spread: flags.Spread = None,
    seed: flags.Seed = 0,
    allow_failures: _AllowFailures = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: _NoFigures = False,
) -> None:
    """Compare a model's scenarios on the same samples."""
    from uqpipe._commands.setup import prepare
    from uqpipe._commands.studies import plan_scenarios

    plan = plan_scenarios(
        prepare(model, ranges, values=flags.assignments(values), spread_by=spread, columns=columns),
        samples=samples,
        outputs=outputs,
        seed=seed,
        only=only,
        reference=reference,
        maximise=maximise,
        allow_failures=allow_failures,
    )
    _carry_out(plan, out, force, no_report, jobs, scheduler)


def sweep(
    model: flags.Model,
    vary: Annotated[list[str], typer.Option(metavar="AXIS", help=f"{_AXIS} Give it twice for contours.")],
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    points: Annotated[
        str | None, typer.Option(metavar="N", help="Points on each axis: 41 on one, or 21 on two.")
    ] = None,
    samples: Annotated[
        str | None,
        typer.Option(metavar="N", help="Samples at each point: 4096 on one axis, or 256 on two; 0 for none."),
    ] = None,
    outputs: flags.Outputs = None,
    level: Annotated[str, typer.Option(metavar="P", help="Report where P(R0 < 1) reaches this.")] = "0.95",
    values: flags.Set = None,
    spread: flags.Spread = None,
    seed: flags.Seed = 0,
    allow_failures: _AllowFailures = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: _NoFigures = False,
) -> None:
    """Move one parameter or two, and find where R0 crosses 1."""
    from uqpipe._commands.setup import prepare
    from uqpipe._commands.studies import plan_sweep

    plan = plan_sweep(
        prepare(model, ranges, values=flags.assignments(values), spread_by=spread, columns=columns),
        vary=vary,
        points=points,
        samples=samples,
        outputs=outputs,
        seed=seed,
        level=level,
        allow_failures=allow_failures,
    )
    _carry_out(plan, out, force, no_report, jobs, scheduler)


def equilibria(
    model: flags.Model,
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    along: Annotated[str | None, typer.Option(metavar="AXIS", help=f"Draw the diagram along {_AXIS}")] = None,
    values: flags.Set = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: _NoFigures = False,
) -> None:
    """Find equilibria, their stability and bifurcations."""
    from uqpipe._commands.setup import prepare
    from uqpipe._commands.studies import plan_equilibria

    plan = plan_equilibria(
        prepare(model, ranges, values=flags.assignments(values), columns=columns), along=along
    )
    _carry_out(plan, out, force, no_report)


def _carry_out(
    plan: "StudyPlan",
    out: Path | None,
    force: bool,
    no_report: bool,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> None:
    from uqpipe._cli.findings import show_findings
    from uqpipe._cli.terminal import progress
    from uqpipe._cli.trajectory import show_trajectory
    from uqpipe._commands.studies import study_into
    from uqpipe._evaluation.workers import Workers
    from uqpipe._results.folder import Destination

    with progress() as shown:
        study = study_into(
            Destination(out, force), plan, Workers(jobs, scheduler), report=not no_report, progress=shown
        )
    show = show_trajectory if plan.command == "simulate" else show_findings
    show(study._findings, study._folder)
    if study.withheld:
        raise typer.Exit(1)
