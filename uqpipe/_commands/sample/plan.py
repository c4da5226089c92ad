"""The design that is handed out to a model that runs elsewhere, and remembered for its return."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._analysis.methods.local import LOCAL
from uqpipe._commands.plan import Finished, Plan, Work
from uqpipe._commands.run.options import Options
from uqpipe._commands.stores import check_room
from uqpipe._errors import InputError, did_you_mean
from uqpipe._files import digest, shell_word, write_atomically
from uqpipe._inputs.arguments import as_number
from uqpipe._inputs.designs import DESIGNS, EDITION, Design
from uqpipe._inputs.designs.design import LatinDesign
from uqpipe._inputs.designs.sobol import SobolDesign
from uqpipe._inputs.ranges import Ranges, read_ranges, read_saved_ranges
from uqpipe._inputs.ranges.editing import fix, spread
from uqpipe._results.data import RANGES_FILE, Copies, ResultData, read_csv
from uqpipe._results.record import FORMAT, DesignRecord, Record
from uqpipe._tables.grid import guard_text

ID = "run_id"
DESIGN_FILE, MEMORY_FILE = "design.csv", "design.json"
_SLAB_ROWS = 50_000
_CHARACTERS_A_NUMBER = 20


@dataclass(frozen=True, eq=False)
class Handout:
    """The rows of its designs follow each other, numbered from 1.

    With the `stored` values of the varied parameters, no library's way of drawing them matters.
    """

    name: str
    ranges: Ranges
    options: Options
    stored: np.ndarray | None = None

    @cached_property
    def designs(self) -> dict[str, Design]:
        designs, start = self.options.designs(self.ranges), 0
        for kind, design in designs.items():
            rows = slice(start, start := start + design.blocks * design.block_rows)
            if self.stored is not None and isinstance(design, LatinDesign | SobolDesign):
                designs[kind] = design.with_rows(self.stored[rows])
        return designs

    @cached_property
    def key(self) -> str:
        options, starts = self.options, [DESIGNS[kind].since for kind in self.designs]
        changed = max((edition for edition in starts if edition <= options.edition), default=1)
        return digest(
            "sample",
            self.ranges.to_csv(),
            options.methods,
            options.samples,
            options.seed,
            options.second_order,
            # Results for the rows of an earlier edition must not pass for those of this one.
            *[changed] * (changed > 1),
        )

    @property
    def rows(self) -> int:
        return sum(design.blocks * design.block_rows for design in self.designs.values())

    def witness(self) -> list[float]:
        """A few of its values, which tell whether a design drawn later is still this one."""
        ends = [(design, first) for design in self.designs.values() for first in (0, design.blocks - 1)]
        return [x for design, first in ends for x in design.values(first, first + 1)[-1].tolist()]

    def slabs(self) -> Iterator[pd.DataFrame]:
        """Every parameter, fixed ones too, indexed by row number."""
        number = 1
        for design in self.designs.values():
            step = max(1, _SLAB_ROWS // design.block_rows)
            for start in range(0, design.blocks, step):
                values = design.values(start, min(start + step, design.blocks))
                columns = self.ranges.baseline | dict(zip(design.names, values.T, strict=True))
                frame = pd.DataFrame(columns, index=range(number, number + len(values)))
                yield frame.astype({row.name: int for row in self.ranges.parameters if row.integer})
                number += len(values)


def id_prefix(key: str) -> str:
    """It starts with a letter, so that no spreadsheet takes an id for a number or a date."""
    return f"r{key[:6]}-"


def plan_sample(
    ranges: Any,
    columns: object,
    values: Mapping[str, float | str],
    spread_by: float | str | None,
    options: Options,
) -> Plan[Any]:
    if LOCAL.name in options.methods:
        raise InputError(
            "Local indices need outputs to more digits than a file of results vouches for. "
            "Leave local out, or give the model as a file or a function to sample-and-run."
        )
    table = _edited(read_ranges(ranges, columns), values, spread_by)
    handout = Handout(Path(table.origin.partition("[")[0]).stem, table, options)
    counts = {
        kind: DesignRecord(samples=design.blocks, rows=design.blocks * design.block_rows, failed=0, retried=0)
        for kind, design in handout.designs.items()
    }

    def compute(plan: Plan[Any], work: Work) -> Finished:
        if not (folder := work.folder):
            raise InputError("out is None, but `analyze` needs the design in a folder. Name one.")
        check_room(handout.rows, handout.rows * (len(table.names) + 1) * _CHARACTERS_A_NUMBER, folder.path)
        with (folder.staging / DESIGN_FILE).open("w", encoding="utf-8", newline="") as stream:
            for frame in handout.slabs():
                is_first = frame.index[0] == 1
                frame.index = pd.Index([f"{id_prefix(handout.key)}{n}" for n in frame.index], name=ID)
                frame.rename(columns=guard_text).to_csv(stream, header=is_first, lineterminator="\n")
        memory = {"format": FORMAT, "name": handout.name, "key": handout.key, "options": asdict(options)}
        write_atomically(folder.staging / MEMORY_FILE, json.dumps(memory | {"witness": handout.witness()}))
        notices = [notice for design in handout.designs.values() for notice in design.notices]
        return plan.finished({}, warnings=table.warnings, notices=notices, counts=counts)

    hashes = {"ranges": digest(table.to_csv())}
    record = Record(command="sample", key=handout.key, settings=asdict(options), hashes=hashes)
    inputs = (Copies(ranges=table),)
    return Plan(record, f"{handout.name}-design", inputs, handout.rows, compute, {"design": table.names})


def farewell(data: ResultData, folder: Path) -> list[str]:
    rows = sum(design.rows for design in data.record.counts.values())
    return [
        f"{rows:,} rows to evaluate are in {folder / DESIGN_FILE}.",
        f"Write a table with the column {ID} and one for each output, such as peak or infected[30]. Then:",
        f"    uqpipe analyze {shell_word(folder)} --results FILE",
    ]


def read_handout(folder: Path) -> tuple[Handout, str]:
    """The handout in a folder, and the key that its ids were made from."""
    try:
        memory = json.loads((folder / MEMORY_FILE).read_bytes())
        options = Options(
            **{"edition": 1} | memory["options"] | {"methods": tuple(memory["options"]["methods"])}
        )
        name, key, witness = memory["name"], memory["key"], memory["witness"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no design: {MEMORY_FILE} is missing or damaged. Name the folder that "
            "`uqpipe sample` wrote, or use --data for a table that has the inputs too."
        ) from None
    if options.edition not in range(1, EDITION + 1):
        raise InputError(f"The design in {folder} is from a later uqpipe. Upgrade to analyse it.")
    handout = Handout(name, read_saved_ranges(folder / RANGES_FILE), options)
    for each in (_with_stored_rows(handout, folder, key), handout):
        found = each.witness() if each else []
        if each and len(found) == len(witness) and np.allclose(found, witness, rtol=1e-9, atol=0):
            return each, key
    raise InputError(
        f"The design in {folder} cannot be had again. Either {RANGES_FILE} or {MEMORY_FILE} was edited, or "
        f"{DESIGN_FILE} is not as it was written and SALib or SciPy now sample differently. Restore the "
        "files, or install the versions in run.json."
    )


def _with_stored_rows(handout: Handout, folder: Path, key: str) -> Handout | None:
    """None unless the table and the settings are those of the ids, and design.csv has a row for each id."""
    if handout.key != key:
        return None
    names = [row.name for row in handout.ranges.varied]
    try:
        table = read_csv(folder / DESIGN_FILE, [ID]).set_index(ID)
        rows = table.loc[[f"{id_prefix(key)}{n + 1}" for n in range(handout.rows)], names].to_numpy(float)
    except (InputError, KeyError, ValueError):
        return None
    return replace(handout, stored=rows) if len(rows) == handout.rows and np.isfinite(rows).all() else None


def _edited(table: Ranges, values: Mapping[str, float | str], spread_by: float | str | None) -> Ranges:
    if ID in table.names:
        raise InputError(
            f"{table.origin} has a parameter {ID}, which is the name of the column of ids. Rename it."
        )
    for name in values:
        if name not in table.names:
            raise InputError(
                f'"{name}" cannot be set: {table.origin} has no such row.{did_you_mean(name, table.names)}'
            )
    if spread_by is not None:
        table = spread(table, as_number("spread", spread_by))
    return fix(table, {name: as_number(name, value) for name, value in values.items()})
