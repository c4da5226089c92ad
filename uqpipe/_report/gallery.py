"""Which figures a report has, as files and as pictures for its page."""

import base64
import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from joblib import delayed
from PIL import Image

from uqpipe._evaluation.workers import Workers
from uqpipe._report.plots.chart import Chart, NothingToDraw, labelled
from uqpipe._report.plots.indices import draw_convergence, draw_indices, draw_interactions, draw_over_time
from uqpipe._report.plots.panels import Drawings
from uqpipe._report.plots.sample import draw_scatter, draw_uncertainty
from uqpipe._report.prose import Prose
from uqpipe._report.style import DPI, figure_style, save_figure
from uqpipe._report.view import OutputView, RunView
from uqpipe._results.data import ResultData

# The page shows an inch of a figure as this many CSS pixels, so that its type is as large as the text's.
_PAGE_DPI = 124
# The figures of later outputs show only the parameters that lead.
_LATER_TOP = 15
# Starting a process takes about as long as drawing one output.
_WORTH_PROCESSES = 4


@dataclass(frozen=True)
class Picture:
    """`stem` names its files. `data` is WebP, a quarter of the PNG, in base64, of this size on the page."""

    stem: str
    caption: Prose
    data: str
    width: int
    height: int


def draw_outputs(run: RunView, names: list[str], folder: Path, jobs: int | None) -> dict[str, list[Picture]]:
    """Write each figure that the outputs have anything for. The files are the same for any `jobs`."""
    workers = Workers(jobs)
    # Of two names that differ only in case, the one drawn first keeps the plain file name.
    is_ordered = len({name.lower() for name in names}) < len(names)
    if is_ordered or len(names) < _WORTH_PROCESSES or workers.count == 1:
        return {name: _pictures(run.outputs[name], folder) for name in names}
    with Workers(min(workers.count, len(names))).pool(threaded=False) as pool:
        return dict(pool.run(delayed(_pictures_apart)(run.data, name, folder.resolve()) for name in names))


def _pictures_apart(data: ResultData, name: str, folder: Path) -> tuple[str, list[Picture]]:
    return name, _pictures(RunView(data).outputs[name], folder)


def _pictures(output: OutputView, folder: Path) -> list[Picture]:
    return [picture for kind, draw in _drawings(output) if (picture := _picture(output, kind, draw, folder))]


def single_panels(output: OutputView, folder: Path) -> dict[str, str]:
    """Write the bars of each headline method by themselves, as papers print them. Gives their stems."""
    stems, methods = {}, output.methods()
    for method in methods if len(methods) > 1 else ():
        if method.headline:
            with contextlib.suppress(NothingToDraw), figure_style():
                figure = labelled(draw_indices(output, methods=[method.name]).figure, output.run)
                stems[method.title] = save_figure(figure, folder, f"{output.name}-{method.name}").stem
    return stems


def _drawings(output: OutputView) -> Iterator[tuple[str, Callable[[OutputView], Chart]]]:
    yield "bands" if output.record.series else "distribution", draw_uncertainty
    is_first = output.name == next(iter(output.run.outputs))
    bars: Callable[..., Chart] = draw_indices if is_first else partial(draw_indices, top=_LATER_TOP)
    for kind, draw, timed in (("indices", bars, False), ("over-time", draw_over_time, True)):
        for block in output.blocks(output.methods(timed=timed), timed=timed):
            yield kind + block.suffix, partial(draw, methods=[method.name for method in block.methods])
    yield "pairs", draw_interactions
    yield "scatter", draw_scatter
    yield "convergence", draw_convergence


def _picture(
    output: OutputView, kind: str, draw: Callable[[OutputView], Chart], folder: Path
) -> Picture | None:
    try:
        with figure_style():
            chart = draw(output)
            labelled(chart.figure, output.run)
    except NothingToDraw:
        return None
    # The output's name comes first, so that its files lie together.
    return _saved(chart, folder, f"{output.name}-{kind}")


def draw_study(drawings: Drawings, folder: Path) -> Iterator[Picture]:
    for name, drawing in drawings.items():
        with figure_style():
            figure = drawing.draw()
        yield _saved(Chart(figure, (drawing.caption,)), folder, name)


def _saved(chart: Chart, folder: Path, name: str) -> Picture:
    path = save_figure(chart.figure, folder, name)
    stream = io.BytesIO()
    with Image.open(path) as image:
        image.save(stream, "webp", lossless=True, method=1, quality=0)
        width, height = (round(pixels * _PAGE_DPI / DPI) for pixels in image.size)
    return Picture(path.stem, chart.caption, base64.b64encode(stream.getvalue()).decode(), width, height)
