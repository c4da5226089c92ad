"""The curves at the baseline, each on a scale of its own."""

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from uqpipe._report.numbers import Brief, Briefs, left_out, number, spaced
from uqpipe._report.plots import marks
from uqpipe._report.plots.panels import RULE, Drawing, Drawings, panels, time_label
from uqpipe._report.style import PALETTE, WIDTH
from uqpipe._report.symbols import Notation
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLOCK = "time"
_ROWS, _COLUMNS = 11, 8
# With more curves than this, those of one family, such as I_1, I_2, …, share a panel.
_MOST_ALONE = 16
_MOST_PANELS = 60
_MOST_IN_LEGEND = 8
_MOST_DOTS = 100
_DOTS = {"linestyle": "", "marker": "o", "markersize": 2.5}
# A few curves whose heights are within this factor are also drawn together, as papers draw them.
_COMPARABLE, _TOGETHER = 50, "All together"
# A curve that moves by less than this share of its size is drawn level, and not as magnified rounding.
_LEVEL = 1e-9


def brief(data: ResultData) -> Briefs:
    table = data.tables["trajectory"]
    shown = table.iloc[spaced(len(table), _ROWS), :_COLUMNS]
    yield Brief(
        "The solution" + " at some of the times" * (len(shown) < len(table)),
        list(shown),
        [[number(x, ".6g") for x in row] for row in shown.to_numpy()],
        left=(),
    )
    yield from left_out(list(table), list(shown))


def drawings(data: ResultData) -> Drawings:
    has_numbers = data.tables["trajectory"].iloc[:, 1:].notna().any(axis=None)
    return {"trajectory": Drawing("The solution over time.", partial(_curves, data))} if has_numbers else {}


def _curves(data: ResultData) -> "Figure":
    """The table's rows are marked if its times were given one by one."""
    table, model = data.tables["trajectory"], data.own.equations
    chosen = table if "times" in data.record.settings else None
    curves, columns = data.frames.get("curves", table.sort_values(_CLOCK)), list(table.columns[1:])
    end, notation = table[_CLOCK].max(), Notation(columns)
    groups = _families(columns)
    if 1 < len(groups) == len(columns) <= _MOST_IN_LEGEND:
        heights = curves[list(groups)].abs().max()
        if heights.max() <= _COMPARABLE * heights.min():
            groups[_TOGETHER] = list(groups)
    shown, count = list(groups)[:_MOST_PANELS], min(len(groups), _MOST_PANELS)
    is_shared = len(groups) < len(columns)
    across = 2 if count <= 4 else 3 if count <= 12 or is_shared else 4 if count <= 32 else 5
    figure, all_axes = panels(
        data.title + f" (the first {count} of {len(groups)} panels)" * (count < len(groups)),
        count,
        columns=across,
        height={2: 2.3, 3: 1.8, 4: 1.4, 5: 1.0}[across] if count > 1 else 3.0,
        width=WIDTH if count > 1 else 4.8,
    )
    # A curve that is in two panels has the same colour in both.
    colours = dict(zip(groups.get(_TOGETHER, ()), PALETTE, strict=False))
    for place, (axes, title) in enumerate(zip(all_axes, shown, strict=True)):
        names, room = groups[title], 72 // max(across, 2)
        lines: list[marks.Curve] = []
        for name, usual in zip(names, _colours(len(names)), strict=True):
            look = {"color": colours.get(name, usual), "linewidth": 1.2}
            lines.append((curves[_CLOCK], curves[name], look | {"label": notation.label(name)}))
            if chosen is not None and len(chosen) <= _MOST_DOTS:
                lines.append((chosen[_CLOCK], chosen[name], look | _DOTS))
        marks.lines(axes, lines)
        if len(names) > 1:
            _key(figure, axes, names, notation)
            axes.set_title(notation.label(title, room=room))
        else:
            axes.set_title(notation.label(names[0], model.curve_unit(names[0]) if model else "", room=room))
        _scale(axes, curves[names].to_numpy(), curves[_CLOCK].to_numpy())
        if end:  # with a margin, or a fast start would be hidden behind the axis
            axes.set_xlim(-0.02 * end, 1.02 * end)
        if place >= count - across:
            axes.set_xlabel(time_label(data))
    return figure


def _families(names: Sequence[str]) -> dict[str, list[str]]:
    families: dict[str, list[str]] = {}
    for name in names:
        stem = re.fullmatch(r"([^\W\d_]+)[\d_]\w*", name) if len(names) > _MOST_ALONE else None
        families.setdefault(stem[1] if stem else name, []).append(name)
    return families


def _colours(count: int) -> Sequence[Any]:
    from matplotlib import colormaps

    if count <= _MOST_IN_LEGEND:
        return PALETTE[:count]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _key(figure: "Figure", axes: Any, names: Sequence[str], notation: Notation) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    if len(names) <= _MOST_IN_LEGEND:
        axes.legend(fontsize=7, handlelength=1, labelspacing=0.2, columnspacing=1, ncols=1 + (len(names) > 4))
        return
    steps = ScalarMappable(Normalize(-0.5, len(names) - 0.5), ListedColormap(_colours(len(names))))
    bar, marked = figure.colorbar(steps, ax=axes, pad=0.02), [0, len(names) // 2, len(names) - 1]
    bar.set_ticks(marked, labels=[notation.label(names[at], room=12) for at in marked])


def _scale(axes: Any, values: np.ndarray, times: np.ndarray) -> None:
    axes.locator_params(nbins=4)
    axes.ticklabel_format(useOffset=False, useMathText=True)
    if np.isnan(values).all():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low <= _LEVEL * abs(high):
        room = abs(high) / 10 or 1
        axes.set_ylim(high - room, high + room)
    elif 0 < low < high / 2:
        axes.set_ylim(-0.03 * high, 1.05 * high)
    if np.isnan(values[-1]).all():
        axes.axvline(times[~np.isnan(values).all(axis=1)][-1], **RULE)
