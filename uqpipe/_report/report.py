"""The one page of any result, with its figures.

A run has a section for each output, and a study its figures and files.
"""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from uqpipe._errors import first_few
from uqpipe._files import write_atomically
from uqpipe._inputs.designs import design_title
from uqpipe._report import run_tables
from uqpipe._report.families import Family
from uqpipe._report.family_findings import family_findings
from uqpipe._report.figures import MOST_DRAWN, Drawn, Sketch, sketches
from uqpipe._report.findings import output_findings, published_finding
from uqpipe._report.latex import write_latex
from uqpipe._report.listings import equation_groups
from uqpipe._report.methods import cited, methods_paragraph
from uqpipe._report.numbers import Brief, number
from uqpipe._report.page import render
from uqpipe._report.painters import painting
from uqpipe._report.run_tables import index_tables, ranking_table
from uqpipe._report.style import DPI, FIGURES, file_stem
from uqpipe._report.summary import Shown, as_table, headline
from uqpipe._report.symbols import Prose, as_html
from uqpipe._report.tables import Table
from uqpipe._report.view import OutputView, RunView
from uqpipe._results.data import ResultData
from uqpipe._results.record import Record

# The page shows an inch of a figure as this many CSS pixels, so that its type is as large as the text's.
_PAGE_DPI = 124
# Beyond these, a page would be too large to open.
_MOST_SECTIONS, _MOST_ELEMENTS = 50, 200
_MOST_ROWS, _MOST_COLUMNS = 200, 40


@dataclass(frozen=True)
class Picture:
    """`stem` names its files. `data` is WebP in base64, of this size on the page."""

    sketch: Sketch
    stem: str
    caption: Prose
    data: str
    width: int
    height: int


def _written(figures: Iterable[tuple[Sketch, Drawn | None]], folder: Path) -> list[Picture]:
    """Of two names that differ only in case, the first keeps the plain file name."""
    pictures: list[Picture] = []
    for sketch, drawn in figures:
        if drawn:
            stem = file_stem(sketch.name, [picture.stem for picture in pictures])
            write_atomically(folder / FIGURES / f"{stem}.pdf", drawn.pdf)
            write_atomically(folder / FIGURES / f"{stem}.png", drawn.png)
            width, height = (round(pixels * _PAGE_DPI / DPI) for pixels in drawn.size)
            pictures.append(
                Picture(sketch, stem, drawn.caption, base64.b64encode(drawn.webp).decode(), width, height)
            )
    return pictures


@dataclass(frozen=True)
class Element:
    output: OutputView
    findings: list[Prose]
    tables: list[Table]


@dataclass(frozen=True)
class Section:
    family: Family
    findings: list[Prose]
    elements: list[Element]

    @property
    def description(self) -> str:
        """One that only some elements have is not the family's."""
        texts = {element.output.record.description for element in self.elements}
        return texts.pop() if len(texts) == 1 else ""

    @property
    def expression(self) -> str:
        return "; ".join(filter(None, dict.fromkeys(x.output.record.expression for x in self.elements)))


def _section(run: RunView, family: Family) -> Section:
    elements = [
        Element(
            output, output_findings(output), [*index_tables(output), *filter(None, [ranking_table(output)])]
        )
        for output in map(run.output, islice(family.members, _MOST_ELEMENTS))
    ]
    return Section(
        family, elements[0].findings if family.is_single else family_findings(run, family), elements
    )


def write_report(data: ResultData, folder: Path, jobs: int | None, shown: Shown) -> None:
    """Write report.html, figures/ and latex/ in `folder`, drawing on `jobs` cores. Nothing is evaluated."""
    run = RunView(data)
    planned = sketches(run, shown("drawings", data) or {})
    with painting(run, planned, jobs) as drawn:
        text = _text(run, folder, shown)
        pictures = _written(zip(planned, drawn(), strict=True), folder)
    page = render(
        "report.html",
        pictures=[each for each in pictures if each.sketch.output is None and not each.sketch.of_model],
        model_pictures=[each for each in pictures if each.sketch.of_model],
        pictures_of=lambda name: [p for p in pictures if p.sketch.output == name and not p.sketch.alone],
        panels={each.sketch.alone: each.stem for each in pictures if each.sketch.alone},
        **text,
    )
    write_atomically(folder / "report.html", page)


def _text(run: RunView, folder: Path, shown: Shown) -> dict[str, object]:
    """Write the LaTeX, and give all that the page shows but its figures."""
    data, is_run, (findings, parts) = run.data, bool(run.outputs), headline(run, shown)
    sections = [_section(run, family) for family in run.families[:_MOST_SECTIONS]]
    overall = {
        "parameters": run_tables.parameter_table(run),
        "comparison": run_tables.comparison_table(run) if is_run else None,
        "failures": run_tables.failure_table(run) if is_run else None,
    }
    own = (table for section in sections for element in section.elements for table in element.tables)
    tables = [*parts, *filter(None, overall.values()), *own]
    groups = equation_groups(run, shown("listings", data) or ())
    methods = methods_paragraph(run) if is_run else []
    return dict(
        title=data.title,
        run=run,
        html=partial(as_html, notation=run.notation),
        findings=findings,
        parts=parts,
        verdicts=published_finding(run) if is_run else (),
        sections=sections,
        most_drawn=MOST_DRAWN,
        files=[] if is_run else [_excerpt(name, table) for name, table in data.tables.items() if len(table)],
        groups=groups,
        methods=methods,
        references=cited(methods),
        provenance=provenance(run.record),
        stems=write_latex(run, tables, groups, methods, folder),
        **overall,
    )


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
