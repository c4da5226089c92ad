"""Lines, points, bars, histograms and heat maps, drawn by seaborn from numbers that are already final.

Left to itself, seaborn averages, sorts, joins a line across missing values and names the axes. Here it gets
only numbers, and does none of that. Bands and intervals are left to matplotlib, since seaborn draws only
those that it has estimated itself. Importing this loads no matplotlib.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.container import BarContainer

# The x and y of its points, and the properties of its line.
Curve = tuple[ArrayLike, ArrayLike, dict[str, Any]]


@contextmanager
def _seaborn(axes: "Axes") -> Iterator[Any]:
    import seaborn

    # On an axis with no label, seaborn makes all the ticks, and hides any later label if they have no text.
    labels = {axis.label: axis.label.get_text() for axis in (axes.xaxis, axes.yaxis)}
    for label in labels:
        label.set_text(" ")
    with warnings.catch_warnings():
        # What seaborn uses of matplotlib and pandas is nothing that a user can change.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        yield seaborn
    for label, text in labels.items():
        label.set_text(text)


def line(axes: "Axes", x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    lines(axes, [(x, y, style)])


def lines(axes: "Axes", curves: Sequence[Curve]) -> None:
    """Each joins its points in the order given, and has a gap wherever one is missing."""
    pieces, styles = [], []
    for x, y, style in curves:
        xy = np.column_stack([x, y]).astype(float)
        known = np.flatnonzero(np.isfinite(xy).all(axis=1))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            pieces.append(xy[run])
            # A legend lists a curve once.
            styles.append(style if run[0] == known[0] else style | {"label": "_continued"})
    if not pieces:
        return
    (x, y), before = np.concatenate(pieces).T, len(axes.lines)
    units = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    # A call costs far more than a line, so all are drawn at once and then given their looks.
    with _seaborn(axes) as seaborn:
        plain = {"color": "C0", "markeredgecolor": "auto", "markeredgewidth": None, "legend": False}
        seaborn.lineplot(x=x, y=y, units=units, estimator=None, sort=False, ax=axes, **plain)
    for drawn, style in zip(axes.lines[before:], styles, strict=True):
        drawn.set(**style)


def points(axes: "Axes", x: ArrayLike, y: ArrayLike, *, color: str, size: float = 4.8, **style: Any) -> None:
    """`size` is a marker's width in points."""
    style = {"edgecolor": color, "linewidth": 1, "zorder": 2} | style
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    with _seaborn(axes) as seaborn:
        seaborn.scatterplot(x=x, y=y, color=color, s=size**2, legend=False, ax=axes, **style)


def bars(
    axes: "Axes", places: ArrayLike, lengths: ArrayLike, thickness: float, *, color: str, **style: Any
) -> "BarContainer":
    """A level bar at each of `places`, which ascend. That of a missing length has none."""
    places, lengths = np.asarray(places, dtype=float), np.nan_to_num(np.asarray(lengths, dtype=float))
    # seaborn takes the thickness as a share of the least distance between bars.
    style["width"] = thickness / min(np.diff(places), default=1)
    exact = {"native_scale": True, "errorbar": None, "estimator": _only, "saturation": 1, "dodge": False}
    with _seaborn(axes) as seaborn:
        seaborn.barplot(x=lengths, y=places, orient="y", color=color, legend=False, ax=axes, **exact, **style)
    return axes.containers[-1]  # type: ignore[return-value]


def _only(values: Any) -> float:
    return values.item()


def histogram(axes: "Axes", values: np.ndarray, edges: np.ndarray, color: str) -> None:
    """In percent of all the values, even those beyond the edges. Give the axis a log scale only after."""
    weights = np.full(len(values), 100 / len(values))
    look = {"element": "step", "color": color, "alpha": 1, "linewidth": 0}
    with _seaborn(axes) as seaborn:
        seaborn.histplot(x=values, weights=weights, bins=list(edges), legend=False, ax=axes, **look)


def heat_map(axes: "Axes", centres: np.ndarray, cells: np.ndarray, **style: Any) -> "QuadMesh":
    """Row k lies from k to k + 1, and a column reaches from its centre halfway to the next one."""
    from matplotlib import ticker
    from matplotlib.transforms import Affine2D

    steps = np.diff(centres) if len(centres) > 1 else np.array([abs(centres[0]) / 10 or 1])
    edges = np.array(
        [centres[0] - steps[0] / 2, *(centres[1:] + centres[:-1]) / 2, centres[-1] + steps[-1] / 2]
    )
    if np.ptp(steps) > 1e-6 * steps[0]:
        # seaborn's cells are all of one width, which would put uneven times in the wrong places.
        return axes.pcolormesh(edges, np.arange(len(cells) + 1), cells, **style)
    # seaborn counts the columns from 0, and takes away the axis that says where they are.
    style["transform"] = Affine2D().scale(steps.mean(), 1).translate(edges[0], 0) + axes.transData
    with _seaborn(axes) as seaborn:
        seaborn.heatmap(cells, cbar=False, xticklabels=False, yticklabels=False, ax=axes, **style)
    axes.set_xlim(edges[0], edges[-1])
    axes.xaxis.set(major_locator=ticker.AutoLocator(), major_formatter=ticker.ScalarFormatter())
    axes.spines["bottom"].set_visible(True)
    return axes.collections[-1]  # type: ignore[return-value]
