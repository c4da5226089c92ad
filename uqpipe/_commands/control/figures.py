"""The schedules, the trajectories under them, the cost-effectiveness plane, and how the schedules fare."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import DUMMY
from uqpipe._commands.control.sentences import leader
from uqpipe._report.plots import elements, marks
from uqpipe._report.plots.panels import RULE, Drawing, Drawings, panels, spans_orders, time_label, wrapped
from uqpipe._report.style import GREY, INK, PALETTE
from uqpipe._report.symbols import label
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_LINES, _MOST_PARAMETERS = 16, 8, 20
_COLOURS = [PALETTE[k] for k in (0, 1, 2, 4, 9, 3, 6)]


def drawings(data: ResultData) -> Drawings:
    model, tables = data.own.equations, data.tables
    assert model
    table, curves, found = tables["strategies"], tables["controls"], {}
    solved = table[table["strategy"].isin(tables["arcs"]["strategy"])]
    best = leader(solved) or next(iter(solved["strategy"]), "")
    others = solved[solved["strategy"] != best].nsmallest(_MOST_LINES - 1, "objective").sort_index()
    shown = [*others["strategy"], best] if best else []
    controls = [x for x in curves.columns[2:] if x.removeprefix("state.") not in model.states]
    states = [x for x in curves.columns[2:] if x not in controls]

    def add(name: str, caption: str, draw: Any, *arguments: Any) -> None:
        found[name] = Drawing(f"{caption} {model.control_caveat}".strip(), partial(draw, data, *arguments))

    def over_time(
        name: str, caption: str, rows: pd.DataFrame, names: Sequence[str], lines: list[str]
    ) -> None:
        caption += f" These are the first {_MOST_PANELS} of {len(names)}." * (len(names) > _MOST_PANELS)
        add(name, caption, _over_time, rows, names[:_MOST_PANELS], lines, name == "adjoints")

    which = "each strategy" if len(shown) == len(solved) else f"the {len(shown)} strategies that do best"
    if best:
        used = [x for x in controls if x.removeprefix("state.") in set(tables["arcs"]["control"])]
        over_time("schedules", f"The optimal schedule of each control under {which}.", curves, used, shown)
    if len(curves):
        lines = [table["strategy"].iloc[0], *[best] * bool(best)]
        caption = "The states with no control" + f", and under the schedule of {best}" * bool(best) + "."
        over_time("trajectories", caption, curves, states, lines)
    if len(shown) > 1:
        over_time("trajectories-all", f"The states under {which}.", curves, states, [lines[0], *shown])
    if best:
        caption = f"The adjoints under {best}: what one more unit of each state would add to the objective."
        over_time("adjoints", caption, tables["adjoints"], states, [best])
    if "dominance" in table and table["acer"].notna().any():
        add("cost-effectiveness", "The cost of each strategy, and the harm that it averts.", _plane, table)
    if "robustness" in tables and tables["robustness"]["median"].notna().any():
        caption = (
            "The objective under each schedule, held fixed over the ranges, and its chance of being best."
        )
        add("robustness", caption, _spread, tables["robustness"])
    if "prcc" in tables and tables["prcc"]["value"].notna().any():
        caption = "The PRCCs of each schedule’s objective, and of its lead over the best of the others."
        add("prcc", caption, _prcc, tables["prcc"])
    return found


def _sheet(data: ResultData, count: int, **layout: Any) -> tuple["Figure", list[Any]]:
    """The caveat stands in the title, since a figure may be printed without its caption."""
    figure, all_axes = panels(data.title, count, **layout)
    if data.own.equations and (caveat := data.own.equations.control_caveat):
        width = int(15 * figure.get_figwidth())
        figure.suptitle(f"{figure.get_suptitle()}\n{wrapped(caveat, width)}", fontsize=8)
    return figure, all_axes


def _name(data: ResultData, strategy: str) -> str:
    table = data.tables["strategies"]
    is_sure = table["converged"][table["strategy"] == strategy].all()
    return wrapped(strategy.replace("+", " + "), 30) + " (not converged)" * (not is_sure)


def _over_time(
    data: ResultData, rows: pd.DataFrame, names: Sequence[str], strategies: Sequence[str], is_adjoint: bool
) -> "Figure":
    """The last of the `strategies` stands out."""
    columns = 2 if len(names) in (2, 4) else 3 if len(names) <= 9 else 4
    height, width = 2.4 if len(names) <= 4 else 1.8 if columns < 4 else 1.45, 5 if len(names) == 1 else 7
    figure, all_axes = _sheet(data, len(names), columns=columns, height=height + 0.3, width=width)
    arcs, groups = data.tables["arcs"], dict(list(rows.groupby("strategy")))
    handles: dict[str, Any] = {}
    free = set(zip(arcs["strategy"], arcs["control"], strict=True))
    others = [x for x in strategies[:-1] if x in set(arcs["strategy"])]
    looks: dict[str, dict[str, Any]] = {x: {"color": GREY, "linestyle": "--"} for x in strategies}
    looks |= {x: {"color": y, "linewidth": 1} for x, y in zip(others, _COLOURS, strict=False)}
    if strategies[-1] in set(arcs["strategy"]):
        looks[strategies[-1]] = {"color": INK if others else PALETTE[0], "linewidth": 1.6}
    for axes, column in zip(all_axes, names, strict=True):
        name = column.removeprefix("state.")
        drawn = [x for x in strategies if (x, name) in free or name not in set(arcs["control"])]
        marks.lines(
            axes,
            [(groups[x]["time"], groups[x][column], looks[x] | {"label": _name(data, x)}) for x in drawn],
        )
        axes.set_title(("Adjoint of " * is_adjoint) + label(name), pad=3)
        axes.locator_params(nbins=5)
        handles |= {text: line for line, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    elements.name_bottom(all_axes, time_label(data))
    texts = [text for x in strategies if (text := _name(data, x)) in handles]
    if texts:
        figure.legend(handles=[handles[text] for text in texts], loc="outside lower center", ncols=4)
    return figure


def _plane(data: ResultData, table: pd.DataFrame) -> "Figure":
    figure, (axes,) = _sheet(data, 1, height=3.6)
    kinds = (
        ("", "on the frontier", "o"),
        ("extended", "extended dominance", "s"),
        ("strong", "dominated", "X"),
    )
    table = table[table["dominated"].notna()]
    frontier = table[table["dominance"] == ""].sort_values("averted")
    marks.line(axes, frontier["averted"], frontier["cost"], color=PALETTE[0], linewidth=1)
    for (kind, words, marker), colour in zip(kinds, (PALETTE[0], PALETTE[1], GREY), strict=True):
        if len(rows := table[table["dominance"] == kind]):
            marks.points(axes, rows["averted"], rows["cost"], color=colour, marker=marker, label=words)
    sizes, placed = np.ptp(table[["averted", "cost"]].to_numpy(), axis=0) + 1e-300, list[np.ndarray]()
    for row in table.sort_values("dominance", kind="stable").head(2 * _MOST_LINES).itertuples():
        point = np.array([row.averted, row.cost]) / sizes
        is_crowded = any((abs(point - other) < [0.15, 0.06]).all() for other in placed)
        offset = (0, -12 if is_crowded else 5)
        look = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
        axes.annotate(_name(data, row.strategy), (row.averted, row.cost), offset, **look)
        placed += [point] * (not is_crowded)
    axes.margins(0.1)
    axes.set(xlabel="Harm averted", ylabel="Cost")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _spread(data: ResultData, table: pd.DataFrame) -> "Figure":
    places = np.arange(len(table))
    figure, (values, chances) = _sheet(
        data, 2, height=1.3 + 0.28 * len(table), sharey=True, width_ratios=[2, 1]
    )
    for low, high, width, words in (("q025", "q975", 1, "95%"), ("q25", "q75", 3.5, "50%")):
        look = {"color": PALETTE[0], "linewidth": width, "label": f"{words} of samples"}
        values.hlines(places, table[low], table[high], **look)
    marks.points(values, table["median"], places, color=INK, size=3.5, label="median")
    marks.points(values, table["baseline"], places, color=PALETTE[1], marker="D", size=3, label="baseline")
    if spans_orders(table["q025"].to_numpy(), table["q975"].to_numpy()):
        values.set_xscale("log")
    marks.bars(chances, places, table["p_best"], 0.6, color=PALETTE[2])
    values.set_yticks(places, [_name(data, x) for x in table["strategy"]])
    values.set(xlabel="Objective", ylim=(len(table) - 0.5, -0.5))
    chances.set(xlabel="Chance of being best", xlim=(0, 1))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _prcc(data: ResultData, table: pd.DataFrame) -> "Figure":
    table = table[table["parameter"] != DUMMY]
    names = table["value"].abs().groupby(table["parameter"]).max().nlargest(_MOST_PARAMETERS).index
    chances = data.tables["robustness"].nlargest(_MOST_LINES, "p_best").sort_index()
    groups, places = list(table.groupby("quantity", sort=False)), np.arange(len(names))
    figure, all_axes = _sheet(data, len(groups), height=1.6 + 0.3 * len(names), sharey=True)
    colours = [*(GREY, *_COLOURS)[: len(chances) - 1], INK]
    for axes, (quantity, rows) in zip(all_axes, groups, strict=True):
        for k, (strategy, colour) in enumerate(zip(chances["strategy"], colours, strict=True)):
            own = rows[rows["strategy"] == strategy].set_index("parameter").reindex(names)
            y = places + 0.7 * ((k + 0.5) / len(chances) - 0.5)
            axes.hlines(y, own["low"], own["high"], color=colour, linewidth=0.8)
            marks.points(axes, own["value"], y, color=colour, size=2.5, label=_name(data, strategy))
        axes.axvline(0, **RULE)
        axes.set_yticks(places + 0.5, minor=True)
        axes.tick_params(axis="y", which="minor", length=0)
        axes.grid(axis="y", which="minor")
        axes.set(xlabel=f"PRCC of the {quantity}, with its 95% interval", xlim=(-1.03, 1.03))
    all_axes[0].set_yticks(places, list(map(label, names)))
    all_axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
