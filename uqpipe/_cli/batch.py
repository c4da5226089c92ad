"""The command that runs a workflow."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from uqpipe._cli import flags


def batch(
    workflow: Annotated[Path, typer.Argument(metavar="WORKFLOW", help="A .toml file of jobs.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the jobs and their evaluations, and write nothing.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write, in place of the workflow's own.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Compute every job again, and replace any run in its folder.")
    ] = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Run the jobs of a workflow file, skipping those that are up to date."""
    from uqpipe._batch.agenda import draw_up
    from uqpipe._batch.running import Display, run_batch
    from uqpipe._batch.workflow import read_workflow
    from uqpipe._cli.terminal import caution, progress, say, show_table
    from uqpipe._evaluation.workers import Workers

    workers = Workers(jobs, scheduler)
    agenda = draw_up(read_workflow(workflow), out, force=force)
    caution(agenda.workflow.warnings)
    if dry_run:
        rows = [
            [item.job.name, item.job.command, f"{item.evaluations:,}", item.reason or "up to date"]
            for item in agenda.items
        ]
        show_table("", ["job", "command", "evaluations", "state"], rows, left=(0, 1, 3))
        due = [item.evaluations for item in agenda.items if item.reason]
        say(f"\nTo run: {len(due)} of {len(rows)}, with {sum(due):,} evaluations, into {agenda.out}.")
    elif not run_batch(agenda, workers, Display(say, _complain, progress)):
        raise typer.Exit(1)


def _complain(text: str) -> None:
    from uqpipe._cli.terminal import say

    with redirect_stdout(sys.stderr):
        say(text)
