"""The one page of any result, with its figures.

A run has a section for each output, and a study its figures and files.
"""

import base64
import contextlib
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd
from joblib import delayed
from PIL import Image

from uqpipe._errors import first_few
from uqpipe._evaluation.workers import Workers
from uqpipe._files import write_atomically
from uqpipe._inputs.designs import design_title
from uqpipe._report import run_tables
from uqpipe._report.equations import equation_groups
from uqpipe._report.findings import output_findings, published_finding
from uqpipe._report.latex import write_latex
from uqpipe._report.methods import cited, methods_paragraph
from uqpipe._report.numbers import Brief, number
from uqpipe._report.page import render
from uqpipe._report.plots.chart import Chart, NothingToDraw, labelled
from uqpipe._report.plots.indices import draw_convergence, draw_indices, draw_interactions, draw_over_time
from uqpipe._report.plots.panels import Drawings
from uqpipe._report.plots.sample import draw_scatter, draw_uncertainty
from uqpipe._report.run_tables import index_tables, ranking_table
from uqpipe._report.style import DPI, figure_style, save_figure
from uqpipe._report.summary import Shown, as_table, headline
from uqpipe._report.symbols import Prose, as_html
from uqpipe._report.tables import Table
from uqpipe._report.view import OutputView, RunView
from uqpipe._results.data import ResultData
from uqpipe._results.record import Record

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


# Beyond these, a report would take minutes to draw and be too large to open.
_MOST_DRAWN = 10
_MOST_SECTIONS = 50
_MOST_ROWS, _MOST_COLUMNS = 200, 40


@dataclass(frozen=True)
class Section:
    output: OutputView
    findings: list[Prose]
    pictures: list[Picture]
    tables: list[Table]


def write_report(data: ResultData, folder: Path, jobs: int | None, shown: Shown) -> None:
    """Write report.html, figures/ and latex/ in `folder`, drawing on `jobs` cores. Nothing is evaluated."""
    run = RunView(data)
    is_run, (findings, parts) = bool(run.outputs), headline(run, shown)
    drawn = draw_outputs(run, list(run.outputs)[:_MOST_DRAWN], folder, jobs)
    sections = [
        Section(
            output,
            output_findings(output),
            drawn.get(output.name, []),
            [*index_tables(output), *filter(None, [ranking_table(output)])],
        )
        for output in islice(run.outputs.values(), _MOST_SECTIONS)
    ]
    overall = {
        "parameters": run_tables.parameter_table(run),
        "comparison": run_tables.comparison_table(run) if is_run else None,
        "failures": run_tables.failure_table(run) if is_run else None,
    }
    tables = [*parts, *filter(None, overall.values()), *(t for part in sections for t in part.tables)]
    groups, methods = equation_groups(run), methods_paragraph(run) if is_run else []
    page = render(
        "report.html",
        title=data.title,
        run=run,
        html=partial(as_html, notation=run.notation),
        findings=findings,
        parts=parts,
        verdicts=published_finding(run) if is_run else (),
        sections=sections,
        most_drawn=_MOST_DRAWN,
        panels=single_panels(sections[0].output, folder) if is_run else {},
        pictures=list(draw_study(shown("drawings", data) or {}, folder)),
        files=[] if is_run else [_excerpt(name, table) for name, table in data.tables.items() if len(table)],
        groups=groups,
        methods=methods,
        references=cited(methods),
        provenance=provenance(run.record),
        stems=write_latex(run, tables, groups, methods, folder),
        **overall,
    )
    write_atomically(folder / "report.html", page)


def _excerpt(name: str, table: pd.DataFrame) -> Table:
    """The start of a CSV file."""
    part = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    rows = [
        [number(x, ".6g") if isinstance(x, float) else str(x) for x in row]
        for row in part.itertuples(index=False)
    ]
    counts = zip(part.shape, table.shape, ("row", "column"), strict=True)
    size = " and ".join(
        f"{some:,} of " * (some < every) + f"{every:,} {noun}{'s' * (every > 1)}"
        for some, every, noun in counts
    )
    words = [place for place, kind in enumerate(part.dtypes) if kind.kind not in "fi"]
    return as_table(f"{name}.csv", Brief(f"{size}.", list(part), rows, words), sortable=True)


def provenance(record: Record) -> dict[str, str]:
    designs = {
        design_title(kind): f"{design.rows:,} rows, {design.failed:,} failed"
        + f", {design.retried:,} solved again by the fallback" * bool(design.retried)
        for kind, design in record.counts.items()
    }
    entries = {
        "Command": f"uqpipe {record.command}",
        "Run at": record.created.replace("T", " ").replace("+00:00", " UTC"),
        "Settings": _pairs(record.settings, " = "),
        **designs,
        "Solver": _pairs(record.solver, " = "),
        "Versions": _pairs(record.versions, " "),
        **{f"Hash of {name}": digest for name, digest in record.hashes.items()},
    }
    return {title: text for title, text in entries.items() if text}


def _pairs(values: Mapping[str, object], joint: str) -> str:
    return "; ".join(f"{name}{joint}{_setting(value)}" for name, value in values.items() if value is not None)


def _setting(value: object) -> str:
    if isinstance(value, list | tuple):
        return first_few(list(map(_setting, value)), _MOST_ROWS)
    return f"({_pairs(value, ' = ')})" if isinstance(value, dict) else str(value)
