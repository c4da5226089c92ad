import json
import textwrap
from pathlib import Path

import pytest

# The first-order Sobol indices of y are 0.8 and 0.2, and its baseline is 1.5.
MODEL = 'ranges = "line.csv"\n[outputs]\ny = "2*a + b"\n'
TABLE = "parameter,baseline,low,high\na,0.5,0,1\nb,0.5,0,1\n"
DEFAULTS = 'out = "../out"\n[defaults]\nreport = false\nsamples = 256\nmodel = "line.toml"\n'


@pytest.fixture
def batch(write, cli):
    """Runs flows/w.toml, first writing it if `text` is given. It has a small model, and writes to out/."""
    write("flows/line.toml", MODEL)
    write("flows/line.csv", TABLE)

    def batch(text=None, *options):
        if text is not None:
            write("flows/w.toml", DEFAULTS + textwrap.dedent(text))
        outcome, summary = cli("batch", "flows/w.toml", "--jobs", "1", *options), Path("out/summary.json")
        if summary.exists():
            outcome.summary = json.loads(summary.read_text("utf-8"))
            outcome.jobs = {job["name"]: job for job in outcome.summary["jobs"]}
            outcome.ran = {
                name: job["reason"] for name, job in outcome.jobs.items() if job["status"] == "ran"
            }
        return outcome

    return batch


@pytest.fixture
def edit():
    def edit(name, old, new):
        text = Path(name).read_text("utf-8")
        assert old in text
        Path(name).write_text(text.replace(old, new), "utf-8")

    return edit
