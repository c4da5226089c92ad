"""Indices as bars, method beside method."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from uqpipe._analysis.estimate import NO_INTERVAL, NOISE
from uqpipe._report.kinds import LOCAL, PRCC, Family
from uqpipe._report.plots.plate import GREY, WIDTH, Plate, Sheet, checked_top, defined_families
from uqpipe._report.plots.scales import few_ticks
from uqpipe._report.prose import Name, Prose, prose, sentences
from uqpipe._report.style import INK, PALETTE
from uqpipe._report.symbols import plain
from uqpipe._report.view import OutputView

TOP = 30
_ROW_INCHES = 0.175
_FRAME_INCHES = 0.85
_WIDTHS = {1: 3.6, 2: 5.4, 3: WIDTH}
_RISING, _FALLING, _MAIN, _MINOR = PALETTE[3], PALETTE[0], PALETTE[2], "#8fd4c0"
_PALE = 0.35
_LEGENDS = {"morris": ("μ*", "σ")}


def draw_indices(output: OutputView, *, methods: str | Iterable[str] | None = None, top: int = TOP) -> Plate:
    blocks = output.blocks(defined_families(output, methods, timed=False))
    shown = [output.leading(block, checked_top(top)) for block in blocks]
    # A few rows may be taller than many.
    heights = [_FRAME_INCHES + _ROW_INCHES * len(names) + min(0.6, 0.15 * len(names)) for names in shown]
    columns = max(len(block.families) for block in blocks)
    figure = Sheet(figsize=(_WIDTHS[columns], sum(heights)))
    grid = figure.add_gridspec(len(blocks), columns, height_ratios=heights)
    for row, (block, names) in enumerate(zip(blocks, shown, strict=True)):
        for column, family in enumerate(block.families):
            axes = figure.add_subplot(grid[row, column])
            _panel(axes, output, family, names)
            labelled = names if column == 0 else []
            axes.set_yticks(range(len(labelled)), [output.run.notation.label(name) for name in labelled])
    count = max(len(block.names) for block in blocks)
    part = f"the leading {top} of {count}" * (top < count)
    title = f"Sensitivity of {output.run.notation.label(output.name)}"
    details = ", ".join(filter(None, ["whole series" * output.record.series, part]))
    figure.suptitle(title + ((": ", "\n")[columns < 3] + details if details else ""), fontsize=10)
    families = [family for block in blocks for family in block.families]
    drawn = [output.rows(family.main) for family in families]
    caption: list[str | Prose] = [
        prose(
            "Sensitivity of ",
            Name(output.name),
            f": {details}." if details else ".",
        ),
        *(family.meaning for family in families),
        "Lines are 95% intervals." * any(rows["low"].notna().any() for rows in drawn),
        "Pale bars are within sampling noise." * any(_noted(rows, NOISE).any() for rows in drawn),
        "A hollow bar is too unsteady to have an interval."
        * any(_noted(rows, NO_INTERVAL).any() for rows in drawn),
        "A dashed line is the upper end of a dummy’s index." * any(_floor(output, f) > 0 for f in families),
    ]
    return Plate(figure, sentences(caption))


def _panel(axes: Axes, output: OutputView, family: Family, names: Sequence[str]) -> None:
    places, paired = np.arange(len(names)), len(family.kinds) > 1
    stripes = [[(0, y - 0.5), (1, y - 0.5), (1, y + 0.5), (0, y + 0.5)] for y in places[1::2]]
    axes.add_collection(
        PolyCollection(stripes, facecolors="#f3f4f6", linewidths=0, transform=axes.get_yaxis_transform()),
        autolim=False,
    )
    for order, kind in enumerate(reversed(family.kinds)):
        rows = output.rows(kind).reindex(names)
        value = rows["value"].to_numpy(dtype=float)
        colours = [(_RISING if x > 0 else _FALLING) if kind.signed else (_MAIN, _MINOR)[order] for x in value]
        hollow = _noted(rows, NO_INTERVAL)
        strengths = np.select([hollow, _noted(rows, NOISE)], [0, _PALE], 1)
        faded = [to_rgba(colour, strength) for colour, strength in zip(colours, strengths, strict=True)]
        centres, half = (places + 0.4 * order - 0.2, 0.2) if paired else (places, 0.33)
        # One collection is drawn many times as fast as a patch for each bar.
        bars = [
            [(0, y - half), (x, y - half), (x, y + half), (0, y + half)]
            for x, y in zip(np.nan_to_num(value), centres, strict=True)
        ]
        axes.add_collection(
            PolyCollection(bars, facecolors=faded, edgecolors=colours, linewidths=1.2 * hollow)
        )
        bounded = rows["low"].notna().to_numpy()
        axes.hlines(centres[bounded], rows["low"][bounded], rows["high"][bounded], color=INK, linewidth=0.8)
    axes.axvline(0, color=INK, linewidth=0.7)
    if (floor := _floor(output, family)) > 0:
        axes.axvline(floor, color=GREY, linewidth=0.9, linestyle="--")
    _mark_gaps(axes, output, family, names)
    axes.autoscale_view()
    few_ticks(axes.xaxis)
    if family.main == PRCC:
        axes.set_xlim(-1.04, 1.04)
    unit = f" ({output.record.unit})" * bool(output.record.unit and family.main.decimals is None)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=plain(family.title + unit))
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.spines["left"].set_visible(False)
    if paired:
        labels = _LEGENDS.get(family.name, ("total", "first order"))
        handles = [Patch(color=_MAIN), Patch(color=_MINOR)]
        style = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0}
        axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, **style)


def _mark_gaps(axes: Axes, output: OutputView, family: Family, names: Sequence[str]) -> None:
    """So that no missing index is read as 0."""
    values = output.rows(family.main)["value"]
    for place, name in enumerate(names):
        if pd.isna(values.get(name)):
            word = "undefined" if name in values or family.main == LOCAL else "fixed"
            where = axes.get_yaxis_transform()
            axes.text(0.98, place, word, transform=where, ha="right", va="center", color=GREY, fontsize=7)


def _noted(rows: pd.DataFrame, text: str) -> np.ndarray:
    return np.array([isinstance(note, str) and text in note for note in rows["note"]], dtype=bool)


def _floor(output: OutputView, family: Family) -> float:
    """NaN without a dummy. PRCC has its test of significance instead."""
    return np.nan if family.main == PRCC else output.rows(family.main, dummy=True)["high"].max()
