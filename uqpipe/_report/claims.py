"""A paper's claims and their verdicts, as a study shows them."""

import pandas as pd

from uqpipe._report.numbers import Brief, Briefs, number


def claims_brief(
    table: pd.DataFrame, caveat: str, title: str = "Published claims", *, has_notes: bool = True
) -> Briefs:
    """The `caveat` opens each row's note, and is said once."""
    rows = []
    notes: dict[str, int] = {}
    for row in table.itertuples():
        stated, source = number(row.as_stated, ".8g") or "undefined", row.source
        if has_notes and (note := row.note.removeprefix(caveat).lstrip(". ")):
            source += f" [{notes.setdefault(note, len(notes) + 1)}]"
        rows.append([source, row.quantity, row.published, stated, row.verdict])
        if pd.notna(row.with_reading):
            rows.append(["", "  inferred reading", "", number(row.with_reading, ".8g"), ""])
    yield Brief(title, ["source", "quantity", "published", "computed", "verdict"], rows, left=(0, 1, 4))
    for note, mark in notes.items():
        yield f"[{mark}] {note}"
    if caveat:
        yield caveat
    if table["with_reading"].notna().any():
        yield "Each reading is inferred: the paper does not state it."
