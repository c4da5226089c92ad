"""Bifurcation diagrams, and eigenvalues in the complex plane."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from uqpipe._commands.panels import RULE, panels, parameter_label
from uqpipe._commands.plan import Drawings
from uqpipe._commands.setup import Setup, equations
from uqpipe._ode.equilibria import Equilibrium
from uqpipe._ode.survey import Survey
from uqpipe._report.style import INK, PALETTE
from uqpipe._report.symbols import label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES = 6
_MOST_EQUILIBRIA = 10
_LINES = {"stable": (PALETTE[0], "-"), "unstable": (PALETTE[3], "--"), "undecided": (PALETTE[7], "-.")}
_MARKERS = {"fold": "o", "Hopf": "^", "branch point": "s"}


def equilibrium_drawings(setup: Setup, found: Sequence[Equilibrium], r0: float, path: Survey) -> Drawings:
    drawings: dict[str, Callable[[], Figure]] = {}
    if path.diagram and path.axis and path.diagram.branches:
        words = parameter_label(setup, path.axis.names)
        baselines = {setup.ranges[name].baseline for name in path.axis.names}
        baseline = baselines.pop() if len(baselines) == 1 else math.nan
        drawings["bifurcation"] = partial(_diagram, setup, path, np.asarray, words, baseline)
        rises = np.diff(path.curve(path.axis.grid(101)))
        if (rises[np.isfinite(rises)] > 0).all() != (rises[np.isfinite(rises)] < 0).all():
            drawings["bifurcation-R0"] = partial(_diagram, setup, path, path.curve, label("R0"), r0)
    if any(len(each.eigenvalues) for each in found):
        drawings["eigenvalues"] = partial(_eigenvalues, setup.model.record.title, found[:_MOST_EQUILIBRIA])
    return drawings


def _diagram(
    setup: Setup, path: Survey, across: Callable[[np.ndarray], np.ndarray], words: str, baseline: float
) -> "Figure":
    assert path.diagram and path.axis
    names, branches = path.diagram.names, path.diagram.branches
    infected = [state for state in equations(setup.model, "A diagram").infected if state in names]
    shown = (infected or names)[:_MOST_STATES]
    figure, all_axes = panels(
        setup.model.record.title, len(shown), height=2.5, width=7 if len(shown) > 1 else 4.6
    )
    for axes, name in zip(all_axes, shown, strict=True):
        for branch in branches:
            x, y = across(branch.points[:, -1]), branch.points[:, names.index(name)]
            _draw_branch(axes, x, y, branch.stability)
            for event in branch.events:
                spot = across(event.point[-1:]), event.point[names.index(name)]
                axes.plot(*spot, _MARKERS[event.kind], color=INK, markersize=4, label=event.kind)
        if axes.dataLim.x0 <= baseline <= axes.dataLim.x1:
            axes.axvline(baseline, label="baseline", **RULE)
        axes.update_datalim([(axes.dataLim.x0, 0)])
        axes.autoscale_view()
        is_log = path.axis.log and across is np.asarray
        axes.set(xlabel=words, ylabel=f"{label(name)} at equilibrium", xscale="log" if is_log else "linear")
    handles, texts = all_axes[0].get_legend_handles_labels()
    distinct = dict(sorted(zip(texts, handles, strict=True), key=lambda pair: pair[0] not in _LINES))
    figure.legend(
        distinct.values(),
        distinct,
        loc="outside lower center",
        ncols=5 if len(shown) < 2 else 7,
        columnspacing=1,
        handlelength=1.6,
    )
    return figure


def _draw_branch(axes: Any, x: np.ndarray, y: np.ndarray, stability: Sequence[str]) -> None:
    """A piece of line takes the stability of whichever of its ends has one."""
    pieces = [
        next((end for end in stability[k : k + 2] if end in _LINES), "undecided") for k in range(len(x) - 1)
    ]
    start = 0
    for kind, run in groupby(pieces):
        stop = start + len(list(run))
        colour, style = _LINES[kind]
        axes.plot(x[start : stop + 1], y[start : stop + 1], color=colour, linestyle=style, label=kind)
        start = stop


def _eigenvalues(title: str, found: Sequence[Equilibrium]) -> "Figure":
    figure, (axes,) = panels(title, 1, height=3.2)
    axes.axvline(0, **RULE)
    for number, (each, marker) in enumerate(zip(found, cycle("os^Dv")), start=1):
        words = f"{number}: {each.kind}, {each.stability}"
        axes.plot(
            each.eigenvalues.real,
            each.eigenvalues.imag,
            marker,
            fillstyle="none",
            markeredgewidth=1,
            label=words,
        )
    sizes = np.abs(np.concatenate([each.eigenvalues.real for each in found]))
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    if len(sizes) and sizes.max() > 100 * sizes.min():
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(sizes.min())))
    axes.set(xlabel="Real part of the eigenvalue", ylabel="Imaginary part")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
