"""One output's indices and ranks as tables."""

from collections.abc import Iterator

import pandas as pd

from uqpipe._analysis.estimate import DUMMY, NOISE
from uqpipe._report.kinds import FAMILIES, LOCAL, MORRIS_MU, PRCC, SOBOL_SECOND, Kind
from uqpipe._report.numbers import index_text, p_text, significant
from uqpipe._report.prose import Name, Prose, prose
from uqpipe._report.tables import UNDEFINED, Cell, Column, Table, name_cell, number_cell, numbers, words
from uqpipe._report.view import Block, OutputView

_MOST_PAIRS = 30
# The caption says this once.
_WHOLE_SERIES = "whole series, weighted by variance"
INSIGNIFICANT = "not significant at the 5% level after Holm’s adjustment"


def index_tables(output: OutputView) -> Iterator[Table]:
    for place, block in enumerate(output.blocks(output.families())):
        yield _side_by_side(output, block, f"-{block.families[0].name}" * bool(place))
    if output.rows(SOBOL_SECOND)["value"].notna().any():
        yield _pairs(output)
    families = [family for family in output.families(timed=True) if len(output.sizes(family.main))]
    for place, block in enumerate(output.blocks(families, timed=True)):
        yield _extremes(output, block, f"-{block.families[0].name}" * bool(place))


def index_cell(rows: pd.DataFrame, name: str, kind: Kind) -> Cell:
    """Empty for a parameter that the method does not cover."""
    if name not in rows.index:
        return Cell()
    value, low, high, note = (rows.at[name, column] for column in ("value", "low", "high", "note"))
    if kind == PRCC:
        note = note.replace(NOISE, INSIGNIFICANT)
    notes = tuple(part for part in note.split("; ") if part not in ("", _WHOLE_SERIES))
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
    ranking = output.run.data.ranking
    ranking = ranking[ranking["output"] == output.name]
    kinds = [f.main for f in FAMILIES if f.main.method in ranking and ranking[f.main.method].notna().any()]
    if len(kinds) < 2:
        return None
    rows = [
        [
            name_cell(row["parameter"]),
            *(
                number_cell(rank, "" if pd.isna(rank) else f"{rank:.0f}")
                for rank in (row[k.method] for k in kinds)
            ),
            Cell(prose("disagree" * bool(row["disagree"]))),
        ]
        for row in ranking.to_dict("records")
    ]
    caption = prose("Ranks of the indices of ", Name(output.name), " by size, among the varied parameters.")
    columns = [*words("Parameter"), *numbers(*(kind.heading for kind in kinds)), *words("Local and global")]
    return Table(f"{output.name}-ranks", caption, columns, rows, "Table of ranks").without_empty_columns()


def _title(what: str, block: Block) -> str:
    return f"Table of {what}: {', '.join(family.main.heading.split()[0] for family in block.families)}"


def _first_column(block: Block) -> list[Column]:
    return words("Parameter or group" if block.grouped else "Parameter")


def _side_by_side(output: OutputView, block: Block, suffix: str) -> Table:
    kinds = [
        k
        for f in block.families
        for k in ((f.main, MORRIS_MU, f.kinds[0]) if f.name == "morris" else f.kinds)
    ]
    found = {kind: pd.concat([output.rows(kind), output.rows(kind, dummy=True)]) for kind in kinds}
    names = [*block.names, *[DUMMY] * any(DUMMY in rows.index for rows in found.values())]
    columns, rows = _first_column(block), [[name_cell(name)] for name in names]
    for kind, table in found.items():
        columns += numbers(kind.heading, *["p (Holm)"] * (kind == PRCC))
        for name, row in zip(names, rows, strict=True):
            row.append(index_cell(table, name, kind))
            if kind == PRCC:
                p_value = table["p_holm"].get(name, float("nan"))
                row.append(number_cell(p_value, p_text(p_value)))
    caption = prose("Sensitivity indices of ", Name(output.name))
    caption += (", over the whole series, weighted by variance",) * output.record.series
    caption += (".",)
    if LOCAL in kinds and len(kinds) > 1 and any(p.fixed for p in output.run.parameters.values()):
        caption += (" A fixed parameter has a local index only.",)
    if DUMMY in names:
        caption += (" The dummy has no effect, and shows what chance alone gives.",)
    return Table(
        f"{output.name}-indices{suffix}", caption, columns, rows, _title("indices", block)
    ).with_interval_columns()


def _pairs(output: OutputView) -> Table:
    found = output.rows(SOBOL_SECOND)
    largest = found["value"].nlargest(_MOST_PAIRS).index
    rows = [[*map(name_cell, pair_names(output, p)), index_cell(found, p, SOBOL_SECOND)] for p in largest]
    part = f": the largest {len(largest)} of {len(found)}" * (len(largest) < len(found))
    caption = prose("Second-order Sobol indices of ", Name(output.name), f"{part}.")
    columns = [*words("Of", "With"), *numbers(SOBOL_SECOND.heading)]
    return Table(
        f"{output.name}-pairs", caption, columns, rows, "Table of second-order indices"
    ).with_interval_columns()


def _extremes(output: OutputView, block: Block, suffix: str) -> Table:
    columns, rows = _first_column(block), [[name_cell(name)] for name in block.names]
    for kind in (family.main for family in block.families):
        found = output.rows(kind, timed=True).sort_values("value", key=abs, ascending=False, kind="stable")
        found = found[~found.index.duplicated()]
        columns += numbers(kind.heading, "at t")
        for name, row in zip(block.names, rows, strict=True):
            cell = index_cell(found, name, kind)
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
    return Table(f"{output.name}-over-time{suffix}", caption, columns, rows, title).with_interval_columns()
