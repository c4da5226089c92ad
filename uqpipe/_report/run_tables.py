"""The tables of a sensitivity run: each output's indices and ranks, and those that cover the whole run."""

import math
from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from uqpipe._analysis.estimate import DUMMY, NOISE
from uqpipe._analysis.methods.local import ELASTICITY
from uqpipe._analysis.methods.record import Index
from uqpipe._analysis.methods.sobol import SECOND_ORDER, WHOLE_SERIES
from uqpipe._report.findings import INFERRED, PublishedIndex, drivers, headline_indices, published_indices
from uqpipe._report.numbers import digits_between, index_text, p_text, significant
from uqpipe._report.symbols import Name, Prose, named, prose
from uqpipe._report.tables import UNDEFINED, Cell, Column, Table, name_cell, number_cell, numbers, words
from uqpipe._report.view import Block, OutputView, RunView

_MOST_PAIRS = 30
_INSIGNIFICANT = "not significant at the 5% level after Holm’s adjustment"


def index_tables(output: OutputView) -> Iterator[Table]:
    yield from (_side_by_side(output, block) for block in output.blocks(output.methods()))
    if output.rows(SECOND_ORDER)["value"].notna().any():
        yield _pairs(output)
    methods = [method for method in output.methods(timed=True) if len(output.sizes(method.main))]
    yield from (_extremes(output, block) for block in output.blocks(methods, timed=True))


def _index_cell(rows: pd.DataFrame, name: str, kind: Index) -> Cell:
    """Empty for a parameter that the method does not cover."""
    if name not in rows.index:
        return Cell()
    value, low, high, note = (rows.at[name, column] for column in ("value", "low", "high", "note"))
    if kind.tested:
        note = note.replace(NOISE, _INSIGNIFICANT)
    # The caption says once that the indices are of the whole series.
    notes = tuple(part for part in note.split("; ") if part not in ("", WHOLE_SERIES))
    if pd.isna(value):
        return Cell(prose(UNDEFINED), notes=notes)
    interval = f"{index_text(low, kind)}, {index_text(high, kind)}" if low < high else ""
    return Cell(prose(index_text(value, kind)), value, interval, notes)


def pair_names(output: OutputView, pair: str) -> tuple[str, str]:
    """The two factors of "a:b", either of which may itself hold a colon."""
    factors = {*output.run.parameters, *output.run.groups}
    splits = [(pair[:at], pair[at + 1 :]) for at, character in enumerate(pair) if character == ":"]
    return next((split for split in splits if factors.issuperset(split)), splits[0])


def ranking_table(output: OutputView) -> Table | None:
    ranking, mains = output.ranking, (method.main for method in output.run.methods)
    kinds = [kind for kind in mains if kind.name in ranking and ranking[kind.name].notna().any()]
    if len(kinds) < 2:
        return None
    rows = [
        [
            name_cell(row["parameter"]),
            *(
                number_cell(rank, "" if pd.isna(rank) else f"{rank:.0f}")
                for rank in (row[k.name] for k in kinds)
            ),
            Cell(prose("disagree" * bool(row["disagree"]))),
        ]
        for row in ranking.to_dict("records")
    ]
    caption = prose("Ranks of the indices of ", Name(output.name), " by size, among the varied parameters.")
    columns = [*words("Parameter"), *numbers(*(kind.heading for kind in kinds)), *words("Local and global")]
    return Table(f"{output.name}-ranks", caption, columns, rows, "Table of ranks").without_empty_columns()


def _title(what: str, block: Block) -> str:
    return f"Table of {what}: {', '.join(method.main.heading.split()[0] for method in block.methods)}"


def _first_column(block: Block) -> list[Column]:
    return words("Parameter or group" if block.grouped else "Parameter")


def _side_by_side(output: OutputView, block: Block) -> Table:
    kinds = [kind for method in block.methods for kind in method.tabulated]
    found = {kind: pd.concat([output.rows(kind), output.rows(kind, dummy=True)]) for kind in kinds}
    names = [*block.names, *[DUMMY] * any(DUMMY in rows.index for rows in found.values())]
    columns, rows = _first_column(block), [[name_cell(name)] for name in names]
    for kind, table in found.items():
        columns += numbers(kind.heading, *["p (Holm)"] * kind.tested)
        for name, row in zip(names, rows, strict=True):
            row.append(_index_cell(table, name, kind))
            if kind.tested:
                p_value = table["p_holm"].get(name, float("nan"))
                row.append(number_cell(p_value, p_text(p_value)))
    caption = prose("Sensitivity indices of ", Name(output.name))
    caption += (", over the whole series, weighted by variance",) * output.record.series
    caption += (".",)
    if ELASTICITY in kinds and len(kinds) > 1 and any(p.fixed for p in output.run.parameters.values()):
        caption += (" A fixed parameter has a local index only.",)
    if DUMMY in names:
        caption += (" The dummy has no effect, and shows what chance alone gives.",)
    return Table(
        f"{output.name}-indices{block.suffix}", caption, columns, rows, _title("indices", block)
    ).with_interval_columns()


def _pairs(output: OutputView) -> Table:
    found = output.rows(SECOND_ORDER)
    largest = found["value"].nlargest(_MOST_PAIRS).index
    rows = [[*map(name_cell, pair_names(output, p)), _index_cell(found, p, SECOND_ORDER)] for p in largest]
    part = f": the largest {len(largest)} of {len(found)}" * (len(largest) < len(found))
    caption = prose("Second-order Sobol indices of ", Name(output.name), f"{part}.")
    columns = [*words("Of", "With"), *numbers(SECOND_ORDER.heading)]
    return Table(
        f"{output.name}-pairs", caption, columns, rows, "Table of second-order indices"
    ).with_interval_columns()


def _extremes(output: OutputView, block: Block) -> Table:
    columns, rows = _first_column(block), [[name_cell(name)] for name in block.names]
    for kind in (method.main for method in block.methods):
        found = output.rows(kind, timed=True).sort_values("value", key=abs, ascending=False, kind="stable")
        found = found[~found.index.duplicated()]
        columns += numbers(kind.heading, "at t")
        for name, row in zip(block.names, rows, strict=True):
            cell = _index_cell(found, name, kind)
            time = found.at[name, "time"] if abs(cell.number) > 0 else float("nan")
            row += [cell, number_cell(time, significant(time, 6, trim=True))]
    unit = output.run.model.time_unit
    caption: Prose = prose(
        "The largest size that each index of ",
        Name(output.name),
        f" reaches, and the time{f' ({unit})' * bool(unit)} when it does. "
        "An interval is for that one time, and makes no allowance for the choice of it.",
    )
    title = _title("the largest indices over time", block)
    return Table(
        f"{output.name}-over-time{block.suffix}", caption, columns, rows, title
    ).with_interval_columns()


_LONGEST_SOURCE = 12
_CLAIMS_ABREAST = 4
_SIGNS = {"+": "positive", "-": "negative", "−": "negative"}
# More than any paper prints.
_CLAIM_DIGITS = 7


def uncertainty_table(run: RunView) -> Table | None:
    rows, kinds = [], []
    for output in (output for output in run.outputs.values() if not output.record.series):
        for row in output.summary.itertuples():
            digits = digits_between(row.q025, row.q975)
            values = (row.baseline, row.median, row.q025, row.q975, row.mean)
            leaders = drivers(output)
            kinds += [output.ranked_by.noun] if output.ranked_by and leaders else []
            rows.append(
                [
                    name_cell(output.name),
                    Cell(prose(output.record.unit)),
                    *(number_cell(value, significant(value, digits)) for value in values),
                    number_cell(row.sd, significant(row.sd, 3)),
                    number_cell(row.failed or math.nan, f"{row.failed:,}"),
                    Cell(named(leaders) or prose("withheld" * (output.name in run.record.withheld))),
                ]
            )
    columns = [
        *words("Output", "Unit"),
        *numbers("Baseline", "Median", "2.5%", "97.5%", "Mean", "SD", "Failed"),
        *words("Most sensitive to", share=0.17),
    ]
    where = {"at the baseline": "baseline", f"over {run.scope}": "median"}
    places = [
        place for place, column in where.items() if run.data.tables["uncertainty"][column].notna().any()
    ]
    caption = f"The outputs {' and '.join(places)}".strip() + "."
    if kinds:
        caption += f" Parameters are ranked by the {', or else the '.join(dict.fromkeys(kinds))}."
    return Table("uncertainty", prose(caption), columns, rows).without_empty_columns() if rows else None


def parameter_table(run: RunView) -> Table | None:
    # Long sources are mostly shared, and as footnotes they leave room for the numbers.
    noted = any(len(p.source) > _LONGEST_SOURCE for p in run.parameters.values())
    rows = [
        [
            name_cell(p.name),
            Cell(prose(p.description)),
            *(number_cell(x, significant(x, 5, trim=True)) for x in (p.baseline, p.low, p.high)),
            Cell(prose(p.distribution), notes=(p.source,) if noted and p.source else ()),
            *(Cell(prose(text)) for text in (p.unit, p.group, "" if noted else p.source)),
        ]
        for p in run.parameters.values()
    ]
    inverted = any(p.distribution.startswith("1/") for p in run.parameters.values())
    wordy = any("(" in p.distribution for p in run.parameters.values())
    columns = [
        *words("Parameter"),
        *words("Description", share=0.22 if noted else 0.18),
        *numbers("Baseline", "Low", "High"),
        *words("Distribution", share=0.14 * wordy),
        *words("Unit", "Group", "Source"),
    ]
    caption = prose(
        "The parameters, their baselines and their distributions.",
        " Where a distribution starts with 1/, it is that of the parameter's reciprocal." * inverted,
        " Notes give the sources." * noted,
    )
    return Table("parameters", caption, columns, rows).without_empty_columns() if rows else None


def comparison_table(run: RunView) -> Table | None:
    comparison = run.data.tables["comparison"]
    rows = [
        [
            Cell(prose(row.source)),
            Cell(prose(row.quantity), remark=row.note.removeprefix(run.caveat).strip()),
            _printed(row.published),
            _computed(row.as_stated),
            _computed(row.with_reading) if pd.notna(row.with_reading) else Cell(),
            Cell(prose(row.verdict)),
        ]
        for row in comparison.itertuples()
    ]
    columns = [
        *words("Source", share=0.1),
        *words("Quantity", share=0.36),
        *numbers("Published", "As stated", "With reading"),
        *words("Verdict", share=0.12),
    ]
    caption = prose(
        "Published values beside those computed from the model at its own table of parameters. "
        "A number is reproduced if it differs by less than one unit of its last printed digit.",
        f" {INFERRED}" * bool(comparison["with_reading"].notna().any()),
        f" {run.caveat}".rstrip(),
    )
    return Table("comparison", caption, columns, rows).without_empty_columns() if rows else None


def published_index_tables(run: RunView) -> Iterator[Table]:
    """A paper's local indices in columns, as it would print them, above ours and the global ones."""
    claims = published_indices(run.data.tables["comparison"])
    runs = [list(alike) for _, alike in groupby(claims, key=lambda claim: (claim.source, claim.output))]
    parts = [alike[k : k + _CLAIMS_ABREAST] for alike in runs for k in range(0, len(alike), _CLAIMS_ABREAST)]
    for place, part in enumerate(parts, 1):
        yield _published_indices(run, part, "published-indices" + f"-{place}" * (place > 1))


def _published_indices(run: RunView, claims: list[PublishedIndex], name: str) -> Table:
    first, has_reading = claims[0], any(pd.notna(claim.with_reading) for claim in claims)
    rows = {
        "Local, as published": [_printed(claim.published) for claim in claims],
        "Local, computed as stated": [_computed(claim.as_stated) for claim in claims],
    }
    if has_reading:
        rows["Local, with the inferred reading"] = [
            _computed(claim.with_reading) if pd.notna(claim.with_reading) else Cell() for claim in claims
        ]
    if output := run.outputs.get(first.output):
        for kind in headline_indices(run):
            cells = [_index_cell(output.rows(kind), claim.parameter, kind) for claim in claims]
            rows |= {kind.heading: cells} if any(cell.text for cell in cells) else {}
    caption = prose(
        "Published local indices of ",
        Name(first.output),
        f" ({first.source})" * bool(first.source),
        " beside computed ones",
        ", and this run’s global indices with 95% intervals" * (len(rows) > 2 + has_reading),
        "." + f" {INFERRED}" * has_reading,
        f" {run.caveat}".rstrip(),
    )
    columns = [*words("Index"), *numbers(*(prose(Name(claim.parameter)) for claim in claims))]
    body = [[Cell(prose(title)), *cells] for title, cells in rows.items()]
    return Table(name, caption, columns, body, sortable=False)


def _printed(text: str) -> Cell:
    return Cell(prose(_SIGNS.get(text.strip(), text.replace("-", "−"))))


def _computed(value: float) -> Cell:
    return Cell(prose(significant(value, _CLAIM_DIGITS, trim=value % 1 == 0) or UNDEFINED), value)


def failure_table(run: RunView) -> Table | None:
    rows = [
        [
            name_cell(row.output),
            Cell(prose(Name(row.parameter), f" {row.side} {significant(row.threshold)}")),
            *(
                number_cell(share, f"{significant(100 * share, 3)}%")
                for share in (row.rate_inside, row.rate_outside, row.share_of_failures)
            ),
        ]
        for row in run.data.tables["failure_regions"].itertuples()
    ]
    columns = [*words("Output", "Region"), *numbers("Fail there", "Fail elsewhere", "Share of all failures")]
    return Table("failures", prose("Where the failed evaluations gather."), columns, rows) if rows else None
