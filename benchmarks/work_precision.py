"""Each engine's time for one solve against its measured error."""

import time
from contextlib import suppress

import numpy as np
from engines import ENGINES
from problems import ROWS, load_problem
from timing import best_seconds

ERROR = 1e-4
TOLERANCES = 10.0 ** -np.arange(2, 15.1, 0.5)
# A multiple of every engine's batch, which covers the rows whose error is checked.
_BATCH = 256


def curve(model, engine):
    """The engine's best set-up: seconds to compile, and (error, seconds a solve) at each tolerance."""
    problem, trials = load_problem(model), []
    assert np.isfinite(problem.reference).all()
    for set_up in ENGINES[engine]:
        started = time.perf_counter()
        solve = set_up(problem, 1e-5)
        compiled = time.perf_counter()
        with suppress(RuntimeError):  # a set-up for non-stiff models may give up on a stiff one
            solve(_BATCH)
            trials.append((set_up, compiled - started, time.perf_counter() - compiled))
    quickest = min(seconds for _, _, seconds in trials)
    curves = [
        {"compile": compiling, "points": _ladder(problem, set_up)}
        for set_up, compiling, seconds in trials
        if seconds < 3 * quickest
    ]
    return min(curves, key=lambda found: seconds_at(found["points"]))


def _ladder(problem, set_up):
    points = []
    for rtol in TOLERANCES:
        try:
            solve = set_up(problem, float(rtol))
            started = time.perf_counter()
            error = problem.error(solve(_BATCH))
        except (RuntimeError, ValueError):  # an engine may give up at a loose tolerance
            continue
        once = time.perf_counter() - started
        rows = int(np.clip(0.1 // once * _BATCH, _BATCH, ROWS))
        seconds = (
            once if once > 3 else best_seconds(lambda s=solve, n=rows: s(n), repeats=9 if once < 0.1 else 3)
        )
        if error < 1:
            points.append((error, seconds / rows))
        if error < (ERROR if once > 3 else ERROR / 300):
            break
    return points


def seconds_at(points, error=ERROR):
    """The time for an error, interpolated between the tolerances that no other beats on both counts."""
    front = []
    for point in sorted(points):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    if not front or front[0][0] > error:
        return np.inf
    return float(np.exp(np.interp(np.log(error), *np.log(front).T)))


def draw(curves, path):
    from matplotlib.figure import Figure

    from uqpipe._report.style import PALETTE, figure_style

    with figure_style():
        figure = Figure(figsize=(9, 6.5))
        grid = figure.subplots(2, 2, sharex=True)
        for axes, (model, engines) in zip(grid.flat, curves.items(), strict=False):
            for (engine, found), colour, marker in zip(engines.items(), PALETTE, "osD^vP", strict=False):
                errors, seconds = np.transpose(found["points"])
                axes.loglog(errors, 1e6 * seconds, marker=marker, markersize=4, color=colour, label=engine)
            axes.axvline(ERROR, color="grey", linestyle=":")
            axes.set(title=model, xlim=(1e-7, 1e-1))
        figure.supxlabel("worst relative error")
        figure.supylabel("µs a solve, on one core")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.savefig(path, dpi=110)
