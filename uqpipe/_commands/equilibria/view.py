"""Bifurcation diagrams, and eigenvalues in the complex plane."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle, groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from uqpipe._report.numbers import Brief, Briefs, number
from uqpipe._report.plots import marks
from uqpipe._report.plots.panels import RULE, Drawing, Drawings, panels, parameter_label
from uqpipe._report.style import INK, PALETTE
from uqpipe._report.symbols import label
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES = 6
_MOST_EQUILIBRIA, _MOST_LISTED = 10, 6
_LINES = {"stable": (PALETTE[0], "-"), "unstable": (PALETTE[3], "--"), "undecided": (PALETTE[7], "-.")}
_MARKERS = {"fold": "o", "Hopf": "^", "branch point": "s"}


def brief(data: ResultData) -> Briefs:
    table = data.tables["equilibria"]
    shown = table.head(_MOST_LISTED)
    if len(shown):
        rows = [
            ["stability", *shown["stability"]],
            ["largest real part", *map(number, shown["growth"])],
            ["reached from the start", *("yes" if reached else "" for reached in shown["reached"])],
            *([name, *(number(x, ".7g") for x in shown[name])] for name in shown.loc[:, "note":].columns[1:]),
        ]
        header = [f"{row.equilibrium}: {row.kind}" for row in shown.itertuples()]
        more = f", the first {len(shown)} of {len(table)}" * (len(shown) < len(table))
        yield Brief(f"Equilibria found{more}", ["", *header], rows)
    for row in shown[shown["note"] != ""].itertuples():
        yield f"{row.equilibrium}: {row.note}."


def drawings(data: ResultData) -> Drawings:
    found: Drawings = {}
    if len(branches := data.tables.get("branches", pd.DataFrame())) and (ranges := data.own.ranges):
        names = data.record.settings["along"]["names"]
        baselines = {ranges[name].baseline for name in names}
        baseline = baselines.pop() if len(baselines) == 1 else math.nan
        found["bifurcation"] = Drawing(
            f"The equilibria and their stability along {'='.join(names)}.",
            partial(_diagram, data, "value", parameter_label(data, names), baseline),
        )
        if _is_monotone(branches.dropna(subset="R0").sort_values("value")):
            r0 = next(iter(data.tables["equilibria"]["R0"]), math.nan)
            found["bifurcation-R0"] = Drawing(
                "The same against R0.", partial(_diagram, data, "R0", label("R0"), r0)
            )
    if len(data.tables["eigenvalues"]):
        found["eigenvalues"] = Drawing(
            "The eigenvalues at the baseline. An equilibrium is stable if all lie left of 0.",
            partial(_eigenvalues, data),
        )
    return found


def _is_monotone(rows: pd.DataFrame) -> bool:
    """Whether R0 can stand for the parameter. Points that nearly coincide differ by round-off alone."""
    if rows.empty:
        return False
    grid = np.linspace(rows["value"].min(), rows["value"].max(), 101)
    rises = np.diff(np.interp(grid, rows["value"], rows["R0"]))
    return bool((rises > 0).all() or (rises < 0).all())


def _states(table: pd.DataFrame, last: str) -> dict[str, str]:
    """The columns after the `last` of a table's own, by the states that they hold."""
    return {name.removeprefix("state."): name for name in table.loc[:, last:].columns[1:]}


def _diagram(data: ResultData, across: str, words: str, baseline: float) -> "Figure":
    branches, events, model = data.tables["branches"], data.tables["bifurcations"], data.own.equations
    events = events[events["value"].between(branches["value"].min(), branches["value"].max())]
    states, at_events = _states(branches, "R0"), _states(events, "note")
    shown = ([name for name in (model.infected if model else ()) if name in states] or list(states))[
        :_MOST_STATES
    ]
    figure, all_axes = panels(data.title, len(shown), height=2.5, width=7 if len(shown) > 1 else 4.6)
    for axes, name in zip(all_axes, shown, strict=True):
        curves: list[marks.Curve] = []
        for _, branch in branches.groupby("branch"):
            curves += _stretches(
                branch[across].to_numpy(), branch[states[name]].to_numpy(), list(branch["stability"])
            )
        marks.lines(axes, curves)
        for kind, rows in events.groupby(events["kind"].replace("threshold", "branch point")):
            if name in at_events:
                look = {"marker": _MARKERS[kind], "label": kind}
                marks.points(axes, rows[across], rows[at_events[name]], color=INK, size=4, **look)
        if axes.dataLim.x0 <= baseline <= axes.dataLim.x1:
            axes.axvline(baseline, label="baseline", **RULE)
        axes.update_datalim([(axes.dataLim.x0, 0)])
        axes.autoscale_view()
        is_log = data.record.settings["along"]["log"] and across == "value"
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


def _stretches(x: np.ndarray, y: np.ndarray, stability: Sequence[str]) -> Iterator[marks.Curve]:
    """A piece of line takes the stability of whichever of its ends has one."""
    pieces = [
        next((end for end in stability[k : k + 2] if end in _LINES), "undecided") for k in range(len(x) - 1)
    ]
    start = 0
    for kind, run in groupby(pieces):
        stop = start + len(list(run))
        colour, style = _LINES[kind]
        yield x[start : stop + 1], y[start : stop + 1], {"color": colour, "linestyle": style, "label": kind}
        start = stop


def _eigenvalues(data: ResultData) -> "Figure":
    found, roots = data.tables["equilibria"].head(_MOST_EQUILIBRIA), data.tables["eigenvalues"]
    figure, (axes,) = panels(data.title, 1, height=3.2)
    axes.axvline(0, **RULE)
    for each, marker, colour in zip(found.itertuples(), cycle("os^Dv"), cycle(PALETTE)):
        own = roots[roots["equilibrium"] == each.equilibrium]
        words = f"{each.equilibrium}: {each.kind}, {each.stability}"
        marks.points(
            axes, own["real"], own["imaginary"], color=colour, marker=marker, facecolor="none", label=words
        )
    sizes = roots["real"][roots["equilibrium"] <= _MOST_EQUILIBRIA].abs()
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    if len(sizes) and sizes.max() > 100 * sizes.min():
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(sizes.min())))
    axes.set(xlabel="Real part of the eigenvalue", ylabel="Imaginary part")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
