"""uqpipe beside its peers, at equal measured error and on equal cores. Prints Markdown tables.

    pip install ".[peers]"
    python benchmarks/speed.py
        [--only solver,patches,switches,language,control,cores,command,sobol,compile,scale] [--plot FILE]

It needs Linux and two idle cores. A peer that is not installed is left out.
"""

import argparse
import importlib.util
import os
import platform
import re
import statistics
import tempfile
from pathlib import Path

import language
import optimal_control
import stages
import switches
import work_precision
from engines import ENGINES, PACKAGES
from timing import HERE, apart, python

from uqpipe._catalogue import built_in_files, built_in_tables

MODELS = ("malaria-bednets", "malaria-endemic", "sir", "seir-64")
PATCHES = ("patches-400", "ring-400")
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def figure(value):
    return f"{float(f'{value:.3g}'):,g}"


def solver(scratch, options):
    names = _installed(ENGINES)
    curves = {model: _compared(model, names, scratch, {}) for model in MODELS}
    _times(curves | {f"{MODELS[0]}, AVX2 only": _compared(MODELS[0], names, scratch, AVX2)}, names)
    header("Seconds to compile", *names)
    for model, found in curves.items():
        row(model, *(f"{found[name]['compile']:.1f}" for name in names))
    if options.plot:
        work_precision.draw(curves, options.plot)


def patches(scratch, options):
    header("100 patches, one core", "Seconds from the file to a compiled kernel")
    for model in PATCHES:
        row(
            model,
            f"{apart(work_precision.seconds_to_kernel, model, cores=1, environment=_cold(scratch)):.1f}",
        )
    names = _installed(["uqpipe", "libroadrunner"])
    _times({model: _compared(model, names, scratch, {}) for model in PATCHES}, names)


def _installed(names):
    return [name for name in names if importlib.util.find_spec(PACKAGES.get(name, name))]


def _compared(model, names, scratch, environment):
    return {
        name: apart(work_precision.compare, model, name, cores=1, environment=_cold(scratch) | environment)
        for name in names
    }


def _times(curves, names):
    for k, error in enumerate(work_precision.ERRORS):
        header(f"µs a solve at error {error:.0e} (times ours)", *names)
        for title, found in curves.items():
            ours = statistics.median(each["ours"][k] for each in found.values())
            pairs = [(found[name]["theirs"][k], found[name]["ours"][k]) for name in names[1:]]
            row(title, figure(1e6 * ours), *(f"{figure(1e6 * a)} ({figure(a / b)}×)" for a, b in pairs))


def hard_terms(scratch, options):
    header("µs a solve, one core", "With it", "Smooth", "Ratio")
    for title, (hard, smooth) in apart(switches.hard_and_smooth, cores=1).items():
        row(title, figure(1e6 * hard), figure(1e6 * smooth), f"{hard / smooth:.1f}×")


def language_features(scratch, options):
    header("Work", "Beside", "µs a solve at 1e-4", "Times as fast", "µs at 1e-6", "Times as fast")
    for title in language.CASES:
        found = apart(language.compare, title, cores=1)
        ours = found.pop("uqpipe")
        for peer, theirs in found.items():
            row(
                title, peer, *(figure(x) for a, b in zip(ours, theirs, strict=True) for x in (1e6 * a, b / a))
            )


def control(scratch, options):
    if _installed(["casadi"]):
        header(
            "One core", "uqpipe", "Its error", "CasADi's intervals", "Its error", "One start", "Five starts"
        )
        for title in optimal_control.PROBLEMS:
            ours, error, intervals, other, *theirs = apart(optimal_control.compare, title, cores=1)
            times = (f"{each:.2f} s ({each / ours:.2f}×)" for each in theirs)
            row(title, f"{ours:.2f} s", f"{error:.0e}", str(intervals), f"{other:.0e}", *times)
    header("Whole command with its report, two cores, nothing compiled", "Time")
    for flags in ((), ("--samples", "4096")):
        words = ("control", "malaria-awareness", "--strategies", "all", *flags)
        out = tempfile.mkdtemp(dir=scratch)
        done = python("-m", "uqpipe", *words, "--out", out, cores=2, environment=_cold(scratch))
        row(" ".join(words), f"{done.seconds:.1f} s")


def cores(scratch, options):
    one, two = apart(stages.solver_stage, cores=2)
    header("Solver stage", "One core", "Two cores", "Ratio")
    row("malaria-bednets, Sobol design", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}×")


def command(scratch, options):
    ours = min(_run(scratch, "malaria-bednets", 16384).seconds for _ in range(4))
    theirs = 64 * float(python(HERE / "plain_script.py", 256, cores=2).output.split()[-1])
    header("Whole command, two cores", "uqpipe", "Plain script, 64 times that of 256 samples", "Ratio")
    row("16,384 samples", f"{ours:.2f} s", f"{theirs:,.0f} s", f"{theirs / ours:.0f}×")


def sobol(scratch, options):
    ours, theirs = apart(stages.sobol_of_many_outputs, cores=1)
    header("Sobol indices with intervals", "uqpipe", "Loop over SALib", "Ratio")
    row("100 outputs", f"{ours:.3f} s", f"{theirs:.1f} s", f"{theirs / ours:.0f}×")


def compile_times(scratch, options):
    header("New model, one core", "First solve, interpreted", "Compiling", "Then, a solve")
    for title, groups in (("9 states", 0), ("64 states", 16), ("300 states", 75)):
        first, compiling, solve = apart(
            stages.first_use, groups, scratch, cores=1, environment=_cold(scratch)
        )
        row(title, f"{first:.2f} s", f"{compiling:.2f} s", f"{figure(1e6 * solve)} µs")


def scale(scratch, options):
    text = built_in_files()["malaria-bednets"].read_text("utf-8")
    (model := Path(scratch, "long.toml")).write_text(
        re.sub(r"(?m)^points = .*", "points = 100", text), "utf-8"
    )
    Path(scratch, "malaria-bednets.csv").write_bytes((built_in_tables() / "malaria-bednets.csv").read_bytes())
    header("Samples, with a 100-point series", "Seconds", "Peak memory", "Times the first")
    _run(scratch, model, 256)
    first = None
    for samples in (16384, 262144):
        done = _run(scratch, model, samples)
        first = first or done.seconds
        row(
            f"{samples:,}",
            f"{done.seconds:.1f}",
            f"{done.peak_bytes / 1e9:.2f} GB",
            f"{done.seconds / first:.1f}×",
        )
    header("Samples, PRCC only", "Seconds", "Times the first")
    small, large = (
        _run(scratch, model, samples, "--methods", "prcc").seconds for samples in (30_000, 300_000)
    )
    row("30,000", f"{small:.1f}", "1.0×")
    row("300,000", f"{large:.1f}", f"{large / small:.1f}×")


def _run(scratch, model, samples, *flags):
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        flags = ("--samples", samples, "--no-report", "--out", out, *flags)
        return python("-m", "uqpipe", "sample-and-run", model, *flags, cores=2)


def _cold(scratch):
    return {
        "UQPIPE_CACHE_DIR": tempfile.mkdtemp(dir=scratch),
        "XDG_CACHE_HOME": tempfile.mkdtemp(dir=scratch),
    }


PARTS = {
    "solver": solver,
    "patches": patches,
    "switches": hard_terms,
    "language": language_features,
    "control": control,
    "cores": cores,
    "command": command,
    "sobol": sobol,
    "compile": compile_times,
    "scale": scale,
}


def main():
    from uqpipe._ode.solver.kernel import processor, register_size

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default=",".join(PARTS))
    parser.add_argument("--plot", help="where to draw the work–precision plot")
    options = parser.parse_args()
    print(f"{processor()[0]}, {64 * register_size()}-bit vectors, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["UQPIPE_CACHE_DIR"] = scratch
        for name in options.only.split(","):
            PARTS[name](scratch, options)


if __name__ == "__main__":
    main()
