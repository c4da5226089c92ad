"""Heat maps: indices over time, and pairs of parameters."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from uqpipe._report.index_tables import pair_names
from uqpipe._report.kinds import LOCAL, PRCC, SOBOL_SECOND, Family, Kind
from uqpipe._report.plots.plate import WIDTH, NothingToDraw, Plate, Sheet, checked_top, defined_families
from uqpipe._report.plots.scales import few_ticks
from uqpipe._report.prose import Name, Prose, prose, sentences
from uqpipe._report.symbols import plain
from uqpipe._report.view import Block, OutputView

TOP = 12
_ROW_INCHES = 0.16
_UNDEFINED = "#bdbdbd"
_MOST_VECTOR_CELLS = 2000
_MOST_WRITTEN = 8


def draw_over_time(
    output: OutputView, *, methods: str | Iterable[str] | None = None, top: int = TOP
) -> Plate:
    families, top = defined_families(output, methods, timed=True), checked_top(top)
    blocks = [_alike(output, families, family) for family in families]
    shown = [output.leading(block, top) for block in blocks]
    heights = [0.35 + max(0.8, _ROW_INCHES * len(names)) for names in shown]
    figure = Sheet(figsize=(WIDTH, 0.4 + sum(heights)))
    panels = figure.subplots(len(families), 2, width_ratios=[45, 1], height_ratios=heights, squeeze=False)
    notation, times = output.run.notation, np.unique(output.indices["time"].dropna())
    span, gaps, clipped = _edges(times)[[0, -1]], False, False
    for (axes, bar), family, names in zip(panels, families, shown, strict=True):
        rows = output.rows(family.main, timed=True)
        table = rows[rows.index.isin(names)].pivot(columns="time", values="value").reindex(names)
        edges = _edges(table.columns.to_numpy(dtype=float))
        clipped |= _mesh(axes, bar, edges, table.to_numpy(dtype=float), family.main)
        gaps |= bool(table.isna().any(axis=None))
        axes.set_yticks(np.arange(len(names)) + 0.5, [notation.label(name) for name in names])
        axes.set_title(f"{family.main.heading}: {notation.label(output.name)}", loc="left", pad=3)
        axes.set_xlim(span)
    panels[-1, 0].set_xlabel(plain(output.run.time_label))
    count = max(len(block.names) for block in blocks)
    caption: list[str | Prose] = [
        prose(
            "Indices of ",
            Name(output.name),
            f" over time{f': the leading {top} of {count}' * (top < count)}.",
        ),
        "Grey is undefined, or a parameter that is fixed." * gaps,
        "A pointed end of a scale stands for all values beyond it." * clipped,
        "indices.csv has the intervals and notes.",
    ]
    return Plate(figure, sentences(caption))


def draw_interactions(output: OutputView, *, top: int = TOP) -> Plate:
    values = output.rows(SOBOL_SECOND)["value"].dropna()
    if values.empty:
        raise NothingToDraw(f"{output.name} has no second-order indices. They need second_order=True.")
    sobol = [family for family in output.families() if family.name == "sobol"]
    order = output.order(sobol)
    names = list(order[: max(2, checked_top(top))])
    table = pd.DataFrame(np.nan, index=names, columns=names)
    for pair, value in values.items():
        if set(members := pair_names(output, pair)) <= set(names):
            table.loc[tuple(sorted(members, key=names.index, reverse=True))] = value
    cells, size = table.to_numpy()[1:, :-1], len(names) - 1
    side = min(5.6, 1.4 + 0.5 * size)
    figure = Sheet(figsize=(side + 1.4, side))
    axes, bar = figure.subplots(1, 2, width_ratios=[6 * side, 1])
    _mesh(axes, bar, np.arange(size + 1), cells, SOBOL_SECOND)
    labels = [output.run.notation.label(name) for name in names]
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    wordy = not all(output.run.notation.symbol(name) for name in names)
    axes.set_xticks(np.arange(size) + 0.5, labels[:-1], **slant if wordy else {})
    axes.set_yticks(np.arange(size) + 0.5, labels[1:])
    axes.set(
        facecolor="white", title=f"Second-order Sobol indices of {output.run.notation.label(output.name)}"
    )
    for row, column in np.argwhere(~np.isnan(cells)) if size <= _MOST_WRITTEN else ():
        colour = "white" if cells[row, column] > np.nanmax(np.abs(cells)) / 2 else "black"
        text = f"{cells[row, column]:z.2f}".replace("-", "−")
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, fontsize=8)
    caption = prose(
        "The share of the variance of ",
        Name(output.name),
        " that each pair explains together and neither does alone",
        f", among the leading {len(names)} of {len(order)}" * (len(names) < len(order)),
        ". These estimates are noisy: read them with the intervals in the table.",
    )
    return Plate(figure, caption)


def _alike(output: OutputView, families: list[Family], family: Family) -> Block:
    """All the families that cover the same parameters or groups as this one, so that their rows line up."""
    grouped = output.run.is_grouped(family)
    members = [other for other in families if output.run.is_grouped(other) == grouped]
    return Block(tuple(members), output.order(members, timed=True), grouped)


def _edges(times: np.ndarray) -> np.ndarray:
    """Halfway between the times, and no further out than the first and the last."""
    if len(times) == 1:
        return times[0] + np.array([-0.5, 0.5]) * (abs(times[0]) / 10 or 1)
    return np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])


def _mesh(axes: Axes, bar: Axes, edges: np.ndarray, cells: np.ndarray, kind: Kind) -> bool:
    """Draw the cells and their scale. Gives whether any lie beyond it."""
    sizes = np.abs(cells[~np.isnan(cells)])
    # A local index is unbounded where the output nears 0, and a few such would wash out all the rest.
    high = (np.quantile(sizes, 0.98) if kind == LOCAL and len(sizes) else 0) or sizes.max(initial=0) or 1.0
    high = 1.0 if kind == PRCC else min(high, 1.0) if kind.share else high
    low = -high if kind.signed else 0.0
    below, above = bool((cells < low - 0.02 * high).any()), bool((cells > 1.02 * high).any())
    mesh = axes.pcolormesh(
        edges,
        np.arange(len(cells) + 1),
        cells,
        cmap=colormaps["RdBu_r" if kind.signed else "mako_r"],
        vmin=low,
        vmax=high,
        rasterized=cells.size > _MOST_VECTOR_CELLS,
    )
    scale = axes.figure.colorbar(mesh, cax=bar, extend=("neither", "min", "max", "both")[below + 2 * above])
    scale.solids.set_rasterized(False)  # type: ignore[union-attr]
    scale.solids.set_edgecolor("face")  # type: ignore[union-attr]
    scale.outline.set_visible(False)
    few_ticks(bar.yaxis, 4)
    axes.set(ylim=(len(cells), 0), facecolor=_UNDEFINED)
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.spines["left"].set_visible(False)
    return below or above
