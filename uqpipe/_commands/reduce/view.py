"""The full solution beside its approximations, and their error over time and against the small parameter."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqpipe._report.claims import claims_brief
from uqpipe._report.numbers import Brief, Briefs, left_out, number
from uqpipe._report.plots import elements, marks
from uqpipe._report.plots.panels import Drawing, Drawings, panels, time_label
from uqpipe._report.style import GREY, INK, PALETTE
from uqpipe._report.symbols import Notation
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_DRAWN = 24, 6
_LOOKS: dict[str, dict[str, Any]] = {
    "full": {"color": "#c4c4c4", "linewidth": 3.6, "label": "full model"},
    "composite": {"color": PALETTE[0], "linewidth": 1.2, "label": "composite", "zorder": 3},
    "outer": {"color": PALETTE[1], "linewidth": 1.2, "linestyle": "--", "label": "outer (reduced model)"},
    "inner": {"color": INK, "linewidth": 1.0, "linestyle": ":", "label": "inner (layer alone)"},
}
_APPROXIMATIONS = list(_LOOKS)[1:]
# An axis of errors reaches down to this share of the largest that the composite has.
_DEPTH = 1e-3


def brief(data: ResultData) -> Briefs:
    tables, errors = data.tables, _worst(data, _MOST_ROWS)
    formulas = tables["formulas"].head(_MOST_ROWS)
    yield Brief("Quasi-steady state", ["name", "formula"], formulas.to_numpy().tolist(), left=(0, 1))
    yield from left_out(list(tables["formulas"]["name"]), list(formulas["name"]))
    headings = {
        "baseline": "composite",
        "median": "median",
        "q975": "97.5%",
        "outer": "outer",
        "inner": "inner",
    }
    columns = {"state": list(errors["state"]), "speed": list(errors["speed"])}
    columns |= {heading: [number(x) for x in errors[name]] for name, heading in headings.items()}
    columns["order"] = [number(x, "z.2f") for x in errors["order"]]
    yield Brief.of("Largest absolute error over all times", columns, ["speed"])
    if errors["median"].notna().any():
        yield "The median and 97.5% are the composite's over the ranges. The rest is at the baseline."
    yield from left_out(list(tables["errors"]["state"]), list(errors["state"]))
    if (tables["equilibria"]["fate"] != "kept").any():
        rows = tables["equilibria"].head(_MOST_ROWS)
        columns = {name: list(rows[name]) for name in ("kind", "fate", "full", "reduced")}
        shifts = {"shift": [number(x or np.nan, ".2g") for x in rows["shift"]]}
        yield Brief.of("Equilibria", columns | shifts, columns)
    if len(tables["comparison"]) and data.own.equations:
        yield from claims_brief(tables["comparison"], data.own.equations.caveat)


def _worst(data: ResultData, most: int) -> pd.DataFrame:
    """The rows of the states with the largest errors for their size, fast and slow by turns."""
    errors = data.tables["errors"]
    turns = errors.groupby("speed")["relative"].rank(method="first", ascending=False)
    return errors.loc[turns.sort_values(kind="stable").index[:most]].sort_index()


def drawings(data: ResultData) -> Drawings:
    states, count = (
        list(_worst(data, _MOST_DRAWN).sort_values("speed", kind="stable")["state"]),
        len(data.tables["errors"]),
    )
    some = f" Of {count} states, it has the fast and the slow ones with the largest errors." * (
        count > len(states)
    )
    found = {
        "solutions": Drawing(
            "The full solution and its approximations at the baseline: on the left on a log scale of time, "
            f"which shows the initial layer, and on the right on an even one.{some}",
            partial(_solutions, data, states),
        ),
        "errors": Drawing(
            f"The distance of each approximation from the full solution, at the baseline.{some}",
            partial(_errors, data, states),
        ),
    }
    if (data.tables["convergence"]["composite"] > 0).any():
        caption = f"The largest error against the small parameter, whose baseline is the upright line.{some}"
        found["convergence"] = Drawing(caption, partial(_convergence, data, states))
    return found


def _since_start(data: ResultData, state: str) -> tuple[pd.DataFrame, pd.Series, str]:
    """Its curves after the start, the time since then, and the words for that."""
    curves = data.tables["curves"]
    start = curves["time"].min()
    rows = curves[(curves["state"] == state) & (curves["time"] > start)]
    return (
        rows,
        rows["time"] - start,
        time_label(data).replace("Time", "Time since the start" if start else "Time", 1),
    )


def _legend(figure: "Figure", all_axes: list[Any]) -> None:
    entries = {y: x for axes in all_axes for x, y in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)


def _solutions(data: ResultData, states: list[str]) -> "Figure":
    figure, all_axes = panels(
        data.title, 2 * len(states), height=1.75 if len(states) < 5 else 1.35, sharey="row"
    )
    curves, notation = data.tables["curves"], Notation(states)
    for state, early, whole in zip(states, all_axes[::2], all_axes[1::2], strict=True):
        (later, since, words), rows = _since_start(data, state), curves[curves["state"] == state]
        marks.lines(early, [(since, later[kind], look) for kind, look in _LOOKS.items()])
        marks.lines(whole, [(rows["time"], rows[kind], look) for kind, look in _LOOKS.items()])
        early.set(xscale="log", ylabel=notation.label(state, room=16))
        early.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    early.set_xlabel(words)
    whole.set_xlabel(time_label(data))
    _legend(figure, all_axes)
    return figure


def _panel_each(data: ResultData, states: list[str], bottom: str) -> tuple["Figure", list[Any]]:
    across = 2 if len(states) in (2, 4) else 3
    figure, all_axes = panels(data.title, len(states), columns=across, height=2.4)
    for axes, state in zip(all_axes, states, strict=True):
        axes.set_title(Notation(states).label(state, room=24))
    elements.name_bottom(all_axes, bottom)
    return figure, all_axes


def _on_log_scales(axes: Any, heights: pd.Series, *, is_exact: bool, depth: float) -> None:
    """The axis shows all the `heights` above 0, and reaches down to the share `depth` of the least."""
    axes.set_xscale("log")
    if len(heights := heights[heights > 0]):
        axes.set(yscale="log", ylim=(depth * heights.min(), 3 * heights.max()))
    else:
        axes.set_yticks([])
    if is_exact:
        axes.text(0.97, 0.04, "the composite is exact", transform=axes.transAxes, ha="right", color=GREY)


def _errors(data: ResultData, states: list[str]) -> "Figure":
    figure, all_axes = _panel_each(data, states, _since_start(data, states[0])[2])
    largest = data.tables["errors"].set_index("state")
    for axes, state in zip(all_axes, states, strict=True):
        (rows, since, _), own = _since_start(data, state), largest.loc[state]
        gaps = {
            x: (rows[x] - rows["full"]).abs()
            for x in _APPROXIMATIONS
            if own["baseline" if x == "composite" else x]
        }
        marks.lines(axes, [(since, gap.where(gap > 0), _LOOKS[kind]) for kind, gap in gaps.items()])
        axes.set_xlim(since.min(), since.max())
        _on_log_scales(axes, own[["baseline", "outer", "inner"]], is_exact=not own["baseline"], depth=_DEPTH)
    figure.supylabel("Absolute error")
    _legend(figure, all_axes)
    return figure


def _convergence(data: ResultData, states: list[str]) -> "Figure":
    table, names = data.tables["convergence"], data.record.settings["along"]["names"]
    figure, all_axes = _panel_each(data, states, " = ".join(map(Notation(names).label, names)))
    orders = data.tables["errors"].set_index("state")["order"]
    assert data.own.ranges
    for axes, state in zip(all_axes, states, strict=True):
        rows = table[table["state"] == state]
        dots = {"marker": "o", "markersize": 2.5}
        marks.lines(
            axes, [(rows["value"], rows[x].where(rows[x] > 0), _LOOKS[x] | dots) for x in _APPROXIMATIONS]
        )
        if rows["value"].min() <= (baseline := data.own.ranges[names[0]].baseline) <= rows["value"].max():
            axes.axvline(baseline, color=GREY, linewidth=0.6, zorder=1)
        axes.set_xlim(rows["value"].min() / 1.5, rows["value"].max() * 1.5)
        heights = pd.concat([rows[kind] for kind in _APPROXIMATIONS])
        _on_log_scales(axes, heights, is_exact=not rows["composite"].any(), depth=0.3)
        if not np.isnan(orders[state]):
            axes.set_title(f"{axes.get_title()}: order {orders[state]:z.2f}".replace(" -", " −"))
    figure.supylabel("Largest absolute error")
    _legend(figure, all_axes)
    return figure
