"""The workflows in workflows/, and the results that one of them keeps in results/reference/."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from uqpipe._batch.workflow import read_workflow
from uqpipe._catalogue import built_in_files

ROOT = Path(__file__).resolve().parents[2]
STALE = "results/reference/ is out of date; `uqpipe batch workflows/table4.toml --force` renews"


def test_the_reference_results_are_what_the_code_computes_now(cli):
    done = cli("batch", ROOT / "workflows/table4.toml", "--out", "now")
    assert done.status == 0, done.err
    kept, now = (
        {path.relative_to(top): path for path in top.glob("*/*.csv")}
        for top in (ROOT / "results/reference", Path("now"))
    )
    assert Path("table4/indices.csv") in kept
    assert kept.keys() == now.keys(), STALE
    for name in kept:
        # Notes are prose. The tolerance leaves room for another processor, and for other steps of the solver.
        old, new = (pd.read_csv(each[name]).drop(columns="note", errors="ignore") for each in (kept, now))
        pd.testing.assert_frame_equal(old, new, rtol=1e-4, atol=1e-7, obj=f"{STALE} {name}")


def test_the_nightly_workflow_passes_for_all_five_models_and_is_then_skipped(cli, edit):
    shutil.copytree(ROOT / "workflows", "workflows")
    # Its figures take most of its time, and have tests of their own.
    edit("workflows/nightly.toml", "samples = 4096", 'samples = 1024\nmethods = "local,prcc"\nreport = false')
    first, second = (cli("batch", "workflows/nightly.toml") for _ in range(2))
    assert (first.status, second.status) == (0, 0), first.err
    assert "Jobs: 0 ran" in second.out
    models = {name for name in built_in_files() if name.startswith("malaria-")}
    asserted = {
        job.settings["model"]
        for job in read_workflow(Path("workflows/nightly.toml")).jobs
        if job.expectations
    }
    assert asserted == models


@pytest.mark.parametrize("name", ["crontab", "uqpipe.service", "slurm.sbatch", "github-actions.yml"])
def test_each_scheduler_template_runs_a_workflow_that_exists(name):
    (workflow,) = re.findall(r"uqpipe batch (\S+)", (ROOT / "workflows" / name).read_text("utf-8"))
    assert read_workflow(ROOT / workflow).jobs
