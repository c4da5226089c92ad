"""The leading indices as the sample grows."""

from itertools import cycle

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from uqpipe._analysis.estimate import DUMMY
from uqpipe._report.kinds import PRCC, SOBOL_FIRST, SOBOL_TOTAL
from uqpipe._report.numbers import significant
from uqpipe._report.plots.plate import WIDTH, NothingToDraw, Plate, Sheet, checked_top
from uqpipe._report.plots.scales import few_ticks
from uqpipe._report.prose import Name, prose
from uqpipe._report.style import PALETTE
from uqpipe._report.view import OutputView

TOP = 5
_MARKERS = "osD^vP*X<>h"
_MOST_TICKS = 4
_LEGEND_CHARACTERS = 80


def draw_convergence(output: OutputView, *, top: int = TOP) -> Plate:
    steps, top = output.run.data.convergence, checked_top(top)
    steps = steps[(steps["output"] == output.name) & (steps["parameter"] != DUMMY) & steps["value"].notna()]
    parts = {kind: steps[steps["method"] == kind.method] for kind in (PRCC, SOBOL_FIRST, SOBOL_TOTAL)}
    parts = {kind: rows for kind, rows in parts.items() if rows["samples"].nunique() > 1}
    if not parts:
        raise NothingToDraw(
            f"{output.name} has no convergence data. It comes with defined prcc or sobol indices."
        )
    shared = _leading(parts[list(parts)[-1]], top)
    # PRCC has parameters where Sobol indices have groups.
    leaders = {
        k: _leading(rows, top) if k == PRCC and output.run.groups else shared for k, rows in parts.items()
    }
    names = list(dict.fromkeys(name for kind in reversed(parts) for name in leaders[kind]))
    looks = dict(zip(names, zip(cycle(PALETTE), cycle(_MARKERS), strict=False), strict=False))
    notation, width = output.run.notation, min(WIDTH, 1.8 + 2.2 * len(parts))
    lengths = [6 + (3 if notation.symbol(name) else len(notation.label(name))) for name in names]
    room = int(_LEGEND_CHARACTERS * width / WIDTH)
    columns = len(names) if sum(lengths) <= room else max(1, room // max(lengths))
    figure = Sheet(figsize=(width, 2.4 + 0.2 * -(-len(names) // columns)))
    for axes, (kind, rows) in zip(
        figure.subplots(1, len(parts), squeeze=False)[0], parts.items(), strict=True
    ):
        _panel(axes, rows, {name: looks[name] for name in leaders[kind]})
        time = significant(rows["time"].iloc[0], 6, trim=True)
        axes.set_ylabel(kind.heading + f" at t = {time}" * bool(time))
        axes.set_xlabel("Samples" if kind == PRCC else "Base samples")
    figure.suptitle(f"Convergence for {notation.label(output.name)}", fontsize=10)
    handles = [Line2D([], [], color=colour, marker=marker, markersize=4) for colour, marker in looks.values()]
    labels = [notation.label(name) for name in names]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=9, columnspacing=1.4)
    caption = prose(
        "The leading indices of ",
        Name(output.name),
        " from ever more of the sample, with 95% intervals. They have converged where the lines are "
        "level and the bands narrow.",
        " Where there is no band, the samples were too few for an interval."
        * any(rows["low"].isna().any() for rows in parts.values()),
        " Sobol indices are of the whole series." * (output.record.series and SOBOL_TOTAL in parts),
    )
    return Plate(figure, caption)


def _leading(rows: pd.DataFrame, top: int) -> list[str]:
    last = rows[rows["samples"] == rows["samples"].max()]
    return list(last.sort_values("value", key=abs, ascending=False, kind="stable")["parameter"][:top])


def _panel(axes: Axes, rows: pd.DataFrame, looks: dict[str, tuple[str, str]]) -> None:
    axes.set_xscale("log")
    for name, (colour, marker) in looks.items():
        own = rows[rows["parameter"] == name]
        samples, value, low, high = (own[key].to_numpy(float) for key in ("samples", "value", "low", "high"))
        axes.fill_between(samples, low, high, color=colour, alpha=0.16, linewidth=0)
        axes.plot(samples, value, color=colour, marker=marker, markersize=3, linewidth=1.1)
    sizes = sorted(rows["samples"].unique(), reverse=True)
    ticks = sizes[:: -(-len(sizes) // _MOST_TICKS)]
    axes.set_xticks(ticks, [f"{size:,}" for size in ticks])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    few_ticks(axes.yaxis)
