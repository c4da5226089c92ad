"""The commands that make or reopen a run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from uqpipe._cli import flags

if TYPE_CHECKING:
    from uqpipe._commands.result import Result


def sample_and_run(
    model: flags.Model,
    ranges: flags.Ranges = None,
    columns: flags.Columns = None,
    methods: flags.Methods = None,
    samples: flags.Samples = "4096",
    outputs: flags.Outputs = None,
    values: flags.Set = None,
    spread: flags.Spread = None,
    seed: flags.Seed = 0,
    second_order: flags.SecondOrder = False,
    precision: Annotated[
        float | None,
        typer.Option(metavar="0.01", help="Double the sample until every interval is ± this or less."),
    ] = None,
    max_samples: Annotated[
        str, typer.Option(metavar="N", help="Where --precision stops doubling.")
    ] = "262144",
    allow_failures: flags.AllowFailures = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: flags.NoReport = False,
) -> None:
    """Give R0, sensitivity indices, uncertainty and a report.

    The methods are local, prcc and sobol unless others are named.
    """
    from uqpipe._cli.terminal import progress
    from uqpipe._commands.run.running import plan_run, run_into
    from uqpipe._commands.setup import prepare
    from uqpipe._evaluation.workers import Workers
    from uqpipe._results.folder import Destination

    plan = plan_run(
        prepare(model, ranges, values=flags.assignments(values), spread_by=spread, columns=columns),
        methods=methods,
        outputs=outputs,
        samples=samples,
        seed=seed,
        second_order=second_order,
        precision=precision,
        max_samples=max_samples,
        allow_failures=allow_failures,
    )
    with progress() as shown:
        result = run_into(
            Destination(out, force), plan, Workers(jobs, scheduler), report=not no_report, progress=shown
        )
    _finish(result)


def sample(
    ranges: Annotated[Path, typer.Option(metavar="TABLE", help="The table of parameter ranges.")],
    columns: flags.Columns = None,
    methods: flags.Methods = "prcc,sobol",
    samples: flags.Samples = "4096",
    values: flags.Set = None,
    spread: flags.Spread = None,
    seed: flags.Seed = 0,
    second_order: flags.SecondOrder = False,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Write a design for a model that runs elsewhere."""
    from uqpipe._cli.terminal import caution, say, shell_word
    from uqpipe._commands.run.options import checked_options
    from uqpipe._commands.sample.plan import DESIGN_FILE, ID, write_design
    from uqpipe._results.folder import Destination

    options = checked_options(methods or "", samples=samples, seed=seed, second_order=second_order)
    folder, record = write_design(
        ranges, flags.assignments(values), spread, options, Destination(out, force), columns
    )
    caution(record.warnings, record.notices)
    rows = sum(design.rows for design in record.counts.values())
    say(f"{rows:,} rows to evaluate are in {folder / DESIGN_FILE}.")
    say(f"Write a table with the column {ID} and one for each output, such as peak or infected[30]. Then:")
    say(f"    uqpipe analyze {shell_word(folder)} --results FILE")


def analyze(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The folder that `sample` wrote.")
    ] = None,
    results: Annotated[Path | None, typer.Option(metavar="FILE", help="The outputs for that design.")] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Any table of inputs and outputs.")
    ] = None,
    outputs: flags.Outputs = None,
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="With --data: only these inputs, not all other columns.")
    ] = None,
    methods: flags.Methods = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="With --data: the seed of the dummy.")] = None,
    allow_failures: flags.AllowFailures = False,
    out: flags.Out = None,
    force: flags.Force = False,
    no_report: flags.NoReport = False,
) -> None:
    """Analyse outputs computed elsewhere: DIR --results FILE, or --data FILE --outputs Y."""
    from uqpipe._commands.analyze.plan import analysed, save_analysed
    from uqpipe._results.folder import Destination

    result = analysed(folder, results, data, outputs, inputs, methods, seed, allow_failures)
    _finish(save_analysed(result, folder, Destination(out or folder, force), report=not no_report))


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    out: flags.Out = None,
    allow_edits: Annotated[
        bool, typer.Option("--allow-edits", help="Use files that were changed after the run, and say so.")
    ] = False,
) -> None:
    """Rebuild the report, figures and LaTeX from stored results."""
    from uqpipe._cli.terminal import say
    from uqpipe._commands.result import load_result, rebuild_report

    if out and out.resolve() != folder.resolve():
        load_result(folder, allow_edits=allow_edits).save(out)
    else:
        rebuild_report(folder, allow_edits=allow_edits)
    say(f"Report: {(out or folder) / 'report.html'}")


def _finish(result: "Result") -> None:
    from uqpipe._cli.summary import show_summary

    show_summary(result._data, result._folder)
    if result.withheld:
        raise typer.Exit(1)
