"""A result as a notebook shows it: a summary, and figures to keep."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from uqpipe._report.findings import output_findings, published_finding
from uqpipe._report.page import render
from uqpipe._report.prose import as_html
from uqpipe._report.run_tables import published_index_tables, uncertainty_table
from uqpipe._report.style import figure_style
from uqpipe._report.view import RunView
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from uqpipe._report.plots.chart import Chart


def summary_html(data: ResultData) -> str:
    run = RunView(data)
    return render(
        "notebook.html",
        run=run,
        html=partial(as_html, notation=run.notation),
        findings=output_findings(next(iter(run.outputs.values()))),
        verdicts=published_finding(run),
        tables=[*filter(None, [uncertainty_table(run)]), *published_index_tables(run)],
    )


def figure_of(
    data: ResultData,
    draw: "Callable[..., Chart]",
    output: str | None,
    *,
    series: bool = False,
    **options: Any,
) -> "Figure":
    """With no `output`, the first one that is a series, or that is not, as `series` says."""
    from uqpipe._report.plots.chart import labelled

    run = RunView(data)
    default = min(run.outputs.values(), key=lambda each: each.record.series != series)
    with figure_style(portable=True):
        figure = labelled(draw(default if output is None else run.output(output), **options).figure, run)
        # Ticks are made when they are first drawn, and take the style that holds then.
        figure.draw_without_rendering()
    return figure
