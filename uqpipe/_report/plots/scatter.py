"""An output against each of its leading parameters."""

import math
from collections.abc import Iterable

import numpy as np

from uqpipe._report.kinds import LOCAL, RANKED_BY
from uqpipe._report.plots.plate import WIDTH, NothingToDraw, Plate, Sheet, chosen
from uqpipe._report.plots.scales import few_ticks, label_powers, scale_for
from uqpipe._report.plots.spread import varying_sample
from uqpipe._report.prose import Name, prose
from uqpipe._report.style import PALETTE
from uqpipe._report.view import OutputView

_COLUMNS = 4
_MOST_POINTS = 1000
_MOST_SLICES = 10
_LEAST_IN_SLICE = 50


def draw_scatter(output: OutputView, *, parameters: str | Iterable[str] | None = None) -> Plate:
    if output.record.series:
        raise NothingToDraw(f"{output.name} is a series. A scatter plot needs an output that is one number.")
    run, scale = output.run, scale_for(varying_sample(output))
    inputs = run.data.sample_inputs
    names = _leading(output) if parameters is None else chosen(parameters, list(inputs), "varied parameter")
    if not names:
        raise NothingToDraw("No input varies.")
    columns, rows = min(len(names), _COLUMNS), math.ceil(len(names) / _COLUMNS)
    figure = Sheet(figsize=(min(WIDTH, 0.8 + 2 * columns), 0.2 + 2 * rows))
    usable = ~np.isnan(output.values)
    visible = np.flatnonzero(scale.shows(output.values))
    shown = visible[np.linspace(0, len(visible) - 1, min(len(visible), _MOST_POINTS)).astype(int)]
    slices = min(_MOST_SLICES, int(usable.sum()) // _LEAST_IN_SLICE)
    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, place + 1, sharey=figure.axes[0] if place else None)
        x = inputs[name].to_numpy(dtype=float)
        if scale.log and not place:
            axes.set_yscale("log")
            label_powers(axes.yaxis, scale.low, scale.high)
        if x.min() < x.max() and x.min() > 0 and scale_for(x).log:
            axes.set_xscale("log")
            label_powers(axes.xaxis, x.min(), x.max(), 2)
        else:
            few_ticks(axes.xaxis, 3)
            axes.ticklabel_format(axis="x", scilimits=(-3, 5))
        size, alpha = (1.8, 0.35) if len(shown) > _MOST_POINTS / 3 else (3, 0.6)
        axes.plot(x[shown], output.values[shown], "o", color=PALETTE[0], ms=size, mew=0, alpha=alpha)
        if slices > 1:
            axes.plot(*_medians(x[usable], output.values[usable], slices), color=PALETTE[3], linewidth=1.5)
        unit = run.parameters[name].unit if name in run.parameters else ""
        axes.set_xlabel(run.notation.label(name, unit, room=20))
        if place % columns:
            axes.tick_params(labelleft=False)
            axes.yaxis.offsetText.set_visible(False)
        else:
            axes.set_ylabel(run.notation.label(output.name, output.record.unit, room=20))
    caption = prose(
        Name(output.name),
        " against single parameters while all vary: ",
        f"{len(shown):,} of " * bool(len(shown) < usable.sum()) + f"{usable.sum():,} samples",
        f"{', on a log scale' * scale.log}.",
        " The line joins the medians of slices of the whole sample." * (slices > 1),
        f" Beyond the axis: {scale.hidden:,} of the samples." * bool(scale.hidden),
    )
    return Plate(figure, caption)


def _leading(output: OutputView) -> list[str]:
    inputs = output.run.data.sample_inputs
    # Groups have no axis, so their members are ranked by another method.
    kinds = sorted(
        RANKED_BY, key=lambda k: (k == LOCAL, not output.run.groups.isdisjoint(output.sizes(k).index))
    )
    ranked = dict.fromkeys([*(name for kind in kinds for name in output.sizes(kind).index), *inputs])
    return [name for name in ranked if name in inputs and inputs[name].nunique() > 1][:_COLUMNS]


def _medians(x: np.ndarray, y: np.ndarray, slices: int) -> tuple[list[float], list[float]]:
    """Of slices that hold about as many samples each. Equal values of x stay together."""
    places = np.searchsorted(np.quantile(x, np.linspace(0, 1, slices + 1)[1:-1]), x)
    members = [places == place for place in np.unique(places)]
    return [np.median(x[rows]) for rows in members], [np.median(y[rows]) for rows in members]
