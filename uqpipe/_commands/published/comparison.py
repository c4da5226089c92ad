"""The table of published and computed values."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from uqpipe._commands.published.claims import Claim, read_claims
from uqpipe._commands.published.quantities import Calculator, Computed
from uqpipe._commands.setup import Setup
from uqpipe._results.run_data import COMPARISON_COLUMNS

VERDICTS = ("reproduced", "reproduced with changes", "not reproduced")


def compare(setup: Setup) -> pd.DataFrame:
    """A row for each [[published]] entry, at the baseline of `setup`."""
    read, baseline = read_claims(setup), setup.ranges.baseline
    calculate = Calculator(read.definition, baseline)
    rows = []
    for claim in read.claims:
        stated = calculate(claim.stated)
        reading = calculate(claim.reading) if claim.reading else Computed(math.nan)
        agreements = (claim.printed.agrees_with(stated.value), claim.printed.agrees_with(reading.value), True)
        notes = [read.definition.file.caveat, *_notes(claim, stated, reading, baseline)]
        rows.append(
            (
                setup.name,
                claim.entry.source,
                "change in " * bool(claim.stated.versus) + claim.entry.quantity,
                claim.entry.value,
                float(stated.value),
                float(reading.value),
                VERDICTS[agreements.index(True)],
                " ".join(_sentence(note) for note in notes if note.strip()),
            )
        )
    return pd.DataFrame(rows, columns=list(COMPARISON_COLUMNS))


def _notes(claim: Claim, stated: Computed, reading: Computed, baseline: Mapping[str, float]) -> Iterator[str]:
    yield claim.entry.note
    changes, versus = claim.stated.changes, claim.stated.versus
    if shared := {name: value for name, value in changes.items() if name not in versus}:
        yield f"At {_listed(shared)}"
    if stated.ends:
        before, after = ("undefined" if math.isnan(end) else f"{end:.8g}" for end in stated.ends)
        moved = {name: changes.get(name, baseline[name]) for name in versus}
        yield f"From {before} at {_listed(versus)} to {after} at {_listed(moved)}"
    if stated.remark:
        yield f"{'Undefined' if math.isnan(stated.value) else 'Computed'}: {stated.remark}"
    if claim.reading and (entry := claim.entry.reading):
        further = {name: claim.reading.changes[name] for name in entry.set}
        parts = [entry.quantity, _listed(further)]
        yield f"The reading is inferred, not stated in the paper: {' at '.join(filter(None, parts))}"
        yield entry.why
        if reading.remark and reading.remark != stated.remark:
            yield f"With the reading: {reading.remark}"


def _listed(values: Mapping[str, float]) -> str:
    """Such as `b = p = 0.5, q = 0`."""
    by_value: dict[float, list[str]] = {}
    for name, value in values.items():
        by_value.setdefault(value, []).append(name)
    return ", ".join(f"{' = '.join(names)} = {value:.8g}" for value, names in by_value.items())


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text if text.endswith((".", "?", "!")) else f"{text}."
