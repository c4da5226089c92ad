"""The parts of a report, put together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from uqpipe._files import write_atomically
from uqpipe._inputs.designs import design_title
from uqpipe._report import run_tables
from uqpipe._report.equations import equation_groups
from uqpipe._report.findings import output_findings, published_finding
from uqpipe._report.gallery import Picture, draw_outputs, single_panels
from uqpipe._report.latex import write_latex
from uqpipe._report.methods import cited, methods_paragraph
from uqpipe._report.page import render
from uqpipe._report.prose import Prose, as_html
from uqpipe._report.run_tables import index_tables, ranking_table
from uqpipe._report.tables import Table
from uqpipe._report.view import OutputView, RunView
from uqpipe._results.data import ResultData
from uqpipe._results.record import Record

# Beyond these, a report would take minutes to draw and be too large to open.
_MOST_DRAWN = 10
_MOST_SECTIONS = 50


@dataclass(frozen=True)
class Section:
    output: OutputView
    findings: list[Prose]
    pictures: list[Picture]
    tables: list[Table]


def write_files(data: ResultData, folder: Path, jobs: int | None) -> None:
    run = RunView(data)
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
    published = list(run_tables.published_index_tables(run))
    overall = {
        "parameters": run_tables.parameter_table(run),
        "uncertainty": run_tables.uncertainty_table(run),
        "comparison": run_tables.comparison_table(run),
        "failures": run_tables.failure_table(run),
    }
    tables = [*filter(None, overall.values()), *published, *(t for part in sections for t in part.tables)]
    groups, methods = equation_groups(run), methods_paragraph(run)
    page = render(
        "report.html",
        title=run.model.title,
        run=run,
        html=partial(as_html, notation=run.notation),
        sections=sections,
        most_drawn=_MOST_DRAWN,
        panels=single_panels(sections[0].output, folder),
        published=published,
        verdicts=published_finding(run),
        groups=groups,
        methods=methods,
        references=cited(methods),
        provenance=provenance(run.record),
        stems=write_latex(run, tables, groups, methods, folder),
        **overall,
    )
    write_atomically(folder / "report.html", page)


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
    shown = {name: ", ".join(value) if isinstance(value, list) else value for name, value in values.items()}
    return "; ".join(f"{name}{joint}{value}" for name, value in shown.items() if value is not None)
