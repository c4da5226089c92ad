"""The README's first command, and a precise run of R0, beside the same commands in uqpipe 0.1.0.

    python benchmarks/default_run.py [--pairs 5]

It needs Linux, two idle cores, and this repository's history. Each figure is a median over whole processes,
which the two versions run in turns, after one run each to compile the model.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from speed import header, row
from timing import HERE, python

RELEASE = "2fad0e9"
COMMANDS = ([], ["--no-report"], ["--outputs", "R0", "--precision", "0.01", "--no-report"])


def run(source, flags, scratch):
    """The seconds, the folder's megabytes, and the widest interval of each output."""
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        command = ("-m", "uqpipe", "sample-and-run", "malaria-bednets", *flags, "--out", out)
        done = python(*command, cores=2, environment={"PYTHONPATH": str(source)})
        size = sum(path.stat().st_size for path in Path(out).rglob("*") if path.is_file())
        table = pd.read_csv(Path(out, "indices.csv")).query("parameter != '(dummy)' and time.isna()")
    return done.seconds, size / 1e6, ((table["high"] - table["low"]) / 2).groupby(table["output"]).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pairs", type=int, default=5)
    pairs = parser.parse_args().pairs
    with tempfile.TemporaryDirectory() as scratch:
        (old := Path(scratch, "release")).mkdir()
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=HERE.parent, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], cwd=old, input=archive.stdout, check=True)
        # Python would take the package from the folder that it starts in.
        os.chdir(scratch)
        header("Flags", "Now", "0.1.0", "Times as fast", "Folder, now and in 0.1.0", "Widest intervals now")
        for flags in COMMANDS:
            runs = [[run(source, flags, scratch) for source in (HERE.parent, old)] for _ in range(pairs + 1)]
            ratios = [then[0] / now[0] for now, then in runs[1:]]
            (_, size, widest), (_, old_size, _) = runs[-1]
            row(
                " ".join(flags),
                *(f"{statistics.median(pair[side][0] for pair in runs[1:]):.1f} s" for side in (0, 1)),
                f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                f"{size:.0f} and {old_size:.0f} MB",
                ", ".join(f"{name} ±{width:.3f}" for name, width in widest.items()),
            )


if __name__ == "__main__":
    main()
