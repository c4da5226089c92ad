"""One screen on what a run found."""

import re
from pathlib import Path

import pandas as pd

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._results.run_data import RunData

_MOST_OUTPUTS = 6
_MOST_PARAMETERS = 8
_HEADINGS = {
    "elasticity": "local",
    "prcc": "PRCC",
    "sobol_first": "Sobol first",
    "sobol_total": "Sobol total",
    "efast_total": "eFAST total",
    "morris_mu_star": "Morris μ*",
    "pawn": "PAWN",
    "delta": "delta",
}
# The first of these that was run orders the parameters.
_RANKED_BY = ("sobol_total", "efast_total", "prcc", "morris_mu_star", "delta", "pawn", "elasticity")


def show_summary(data: RunData, folder: Path | None) -> None:
    record = data.record
    caution(record.warnings, record.notices)
    rows, failed = (
        sum(getattr(design, name) for design in record.counts.values()) for name in ("rows", "failed")
    )
    title = record.model.title if record.model else ""
    say(f"{title}: {rows:,} evaluations, {failed:,} failed" if rows else title, style="bold")
    whole = data.indices[data.indices["time"].isna()]
    _uncertainty(data, whole)
    if len(whole):
        output = whole["output"].iloc[0]
        _indices(output, _by_method(whole, output))
    _published(data.comparison, whole)
    if folder:
        say()
        say(
            f"Results: {folder}"
            + (f"    Report: {folder / 'report.html'}" if "report.html" in record.files else "")
        )


def _by_method(whole: pd.DataFrame, output: str) -> pd.DataFrame:
    """A row for each parameter, the most influential first, and a column for each method."""
    rows = whole[
        (whole["output"] == output) & (whole["parameter"] != "(dummy)") & whole["method"].isin(_HEADINGS)
    ]
    table = rows.pivot(index="parameter", columns="method", values="value")
    table = table[[method for method in _HEADINGS if method in table]]
    keys = [method for method in _RANKED_BY if method in table]
    return table.loc[table.abs().sort_values(keys, ascending=False).index]


def _uncertainty(data: RunData, whole: pd.DataFrame) -> None:
    scalars = data.uncertainty[data.uncertainty["time"].isna()]
    rows = []
    for row in scalars.head(_MOST_OUTPUTS).itertuples():
        interval = f"{number(row.q025)} to {number(row.q975)}" if pd.notna(row.q025) else ""
        table = _by_method(whole, row.output)
        leading = ", ".join(table.index[table.fillna(0).any(axis=1)][:3])
        rows.append([row.output, number(row.baseline), number(row.median), interval, leading])
    if rows:
        show_table(
            "", ["output", "baseline", "median", "95% interval", "most sensitive to"], rows, left=(0, 4)
        )
    remarks = [
        f"P({row.output} > 1) = {row.p_above_1:.3f}."
        for row in scalars.itertuples()
        if pd.notna(row.p_above_1)
    ]
    shown = set(scalars["output"].head(_MOST_OUTPUTS))
    if others := [output.name for output in data.record.outputs if output.name not in shown]:
        remarks.append(f"Also in the files: {', '.join(others[:8])}{', …' * (len(others) > 8)}.")
    if remarks:
        say(" ".join(remarks))


def _indices(output: str, table: pd.DataFrame) -> None:
    rows = [
        [name, *(number(value, ".3f") for value in row)]
        for name, row in table.head(_MOST_PARAMETERS).iterrows()
    ]
    title = f"Indices of {output}" + (
        f", the leading {len(rows)} of {len(table)}" if len(rows) < len(table) else ""
    )
    if table.notna().any(axis=None):
        show_table(title, ["parameter", *(_HEADINGS[method] for method in table)], rows)
    else:
        say(f"\nThe indices of {output} are undefined; indices.csv gives the reasons.")


def _published(comparison: pd.DataFrame, whole: pd.DataFrame) -> None:
    """Published local indices beside ours and the global ones; other claims are only counted."""
    rows, readings = [], False
    methods = [
        method for method in ("prcc", "sobol_first", "sobol_total") if (whole["method"] == method).any()
    ]
    values = whole.set_index(["output", "parameter", "method"])["value"].to_dict()
    for claim in comparison.itertuples():
        index = re.fullmatch(r"\s*elasticity\(\s*(\w+)\s*,\s*(\w+)\s*\)\s*", claim.quantity)
        if index and re.search(r"\d", claim.published) and len(rows) < _MOST_PARAMETERS:
            ours = [number(claim.as_stated, ".5f"), number(claim.with_reading, ".5f")]
            others = [number(values.get((*index.groups(), method)), ".3f") for method in methods]
            rows.append([f"{index[1]}: {index[2]}", claim.published, *ours, *others])
            readings |= pd.notna(claim.with_reading)
    if rows:
        header = [
            "index of",
            "published",
            "as stated",
            "with reading",
            *(_HEADINGS[method] for method in methods),
        ]
        show_table("Published local indices beside ours", header, rows)
    if readings:
        say("The reading is inferred: the paper does not state it.")
    if len(comparison):
        counts = ", ".join(
            f"{count} {verdict}" for verdict, count in comparison["verdict"].value_counts().items()
        )
        say(f"{'' if rows else chr(10)}Published claims: {counts}; see comparison.csv.")
