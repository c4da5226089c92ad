"""An output's uncertainty: the histogram of a scalar, and the bands of a series."""

import numpy as np
import pandas as pd

from uqpipe._report.numbers import probability
from uqpipe._report.plots.plate import NothingToDraw, Plate, Sheet
from uqpipe._report.plots.scales import label_powers, scale_for
from uqpipe._report.prose import Name, Prose, prose, sentences
from uqpipe._report.style import INK, PALETTE
from uqpipe._report.symbols import plain
from uqpipe._report.view import OutputView

_BLUE, _MIDDLE, _LIGHT, _BASELINE = PALETTE[0], "#80b9d8", "#d3e6f2", PALETTE[3]
_FEW_TIMES = 12


def draw_uncertainty(output: OutputView) -> Plate:
    return _bands(output) if output.record.series else _histogram(output)


def varying_sample(output: OutputView) -> np.ndarray:
    """The values of a scalar that did not fail."""
    values = output.values[~np.isnan(output.values)]
    if not len(values):
        raise NothingToDraw(f"This run has no sample of {output.name}. Use the method prcc or sobol.")
    if output.constant or not np.ptp(values) > 1e-12 * np.abs(values).max():
        raise NothingToDraw(f"{output.name} is constant.")
    return values


def _add_legend(figure: Sheet) -> None:
    figure.legend(loc="outside upper center", ncols=4, handlelength=1.6, columnspacing=1.2, handletextpad=0.5)


def _histogram(output: OutputView) -> Plate:
    values, row = varying_sample(output), output.summary.iloc[0]
    scale, name = scale_for(values), output.run.notation.label(output.name)
    bins = int(np.clip(np.sqrt(len(values)), 8, 50))
    edges = (np.geomspace if scale.log else np.linspace)(scale.low, scale.high, bins + 1)
    if not scale.log and scale.high - scale.low < 2 * bins and (values % 1 == 0).all():
        edges = np.arange(scale.low - 0.5, scale.high + 1)
    figure = Sheet(figsize=(5.4, 2.8))
    axes = figure.subplots()
    if scale.log:
        axes.set_xscale("log")
        label_powers(axes.xaxis, scale.low, scale.high, 8)
    axes.axvspan(row["q025"], row["q975"], color=_LIGHT, alpha=0.6, linewidth=0, label="95% interval")
    axes.stairs(100 * np.histogram(values, edges)[0] / len(values), edges, fill=True, color=_MIDDLE)
    axes.axvline(row["median"], color=_BLUE, label="median")
    if row["baseline"] > 0 if scale.log else pd.notna(row["baseline"]):
        axes.axvline(row["baseline"], color=_BASELINE, linestyle="--", label="baseline")
    threshold = pd.notna(row["p_above_1"]) and scale.low < 1 < scale.high
    if threshold:
        label = f"P({name} > 1) = {probability(row['p_above_1'])}"
        axes.axvline(1, color=INK, linestyle=":", label=label)
    axes.set(xlabel=output.run.notation.label(output.name, output.record.unit), ylabel="Samples (%)")
    _add_legend(figure)
    caption: list[str | Prose] = [
        prose("Distribution of ", Name(output.name), f" over {len(values):,} samples"),
        " that did not fail" * bool(row["failed"]),
        f"{', on a log scale' * scale.log}.",
        prose(" The dotted line is ", Name(output.name), " = 1.") if threshold else "",
        f" Beyond the axis: {scale.hidden:,} of them." * bool(scale.hidden),
    ]
    return Plate(figure, prose(*caption))


def _bands(output: OutputView) -> Plate:
    summary = output.summary
    sampled, has_baseline = (bool(summary[column].notna().any()) for column in ("median", "baseline"))
    if not sampled and not has_baseline:
        raise NothingToDraw(f"This run has no values of {output.name}.")
    figure = Sheet(figsize=(5.4, 3.0))
    axes, time = figure.subplots(), summary["time"]
    marker = "o" if len(time) <= _FEW_TIMES else ""
    if sampled:
        for low, high, colour, label in (("q025", "q975", _LIGHT, "95%"), ("q25", "q75", _MIDDLE, "50%")):
            draw, width = (axes.fill_between, 0) if len(time) > 1 else (axes.vlines, 12)
            draw(time, summary[low], summary[high], color=colour, linewidth=width, label=f"{label} interval")
        axes.plot(time, summary["median"], color=_BLUE, marker=marker, markersize=3, label="median")
    if has_baseline:
        axes.plot(
            time, summary["baseline"], "--", color=_BASELINE, marker=marker, markersize=3, label="baseline"
        )
    if output.constant:
        # Left to itself, the axis would magnify the round-off.
        level = summary["median"].agg(["min", "max"])
        margin = 0.05 * level.abs().max() or 1.0
        axes.set_ylim(level["min"] - margin, level["max"] + margin)
    axes.margins(x=0.02 if marker else 0)
    notation = output.run.notation
    axes.set(xlabel=plain(output.run.time_label), ylabel=notation.label(output.name, output.record.unit))
    _add_legend(figure)
    caption: list[str | Prose] = [
        prose(Name(output.name), f" over time{', at the baseline' * (not sampled)}."),
        "The bands and the median are percentiles at each time, not single trajectories." * sampled,
    ]
    return Plate(figure, sentences(caption))
