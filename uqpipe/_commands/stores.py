"""Where evaluations are stored, whether they fit there, when they may be used again, and which failed."""

import os
import platform
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from uqpipe._commands.declaring import FAILURES
from uqpipe._commands.plan import Work
from uqpipe._commands.setup import Setup
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Team
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import processor
from uqpipe._files import digest
from uqpipe._inputs.designs import Design
from uqpipe._model import Reuse
from uqpipe._results.ledger import EVALUATIONS, discard_if_condemned
from uqpipe._results.record import DesignRecord, versions

_BYTES_A_NUMBER = 8
_ASSUMED_MEMORY = 16e9
_SLAB = 8_192
_FAILURE_COLUMNS = ("design", "row", "outputs", "reason")


def open_stores(
    setup: Setup,
    team: Team,
    designs: Mapping[str, Design],
    settings: object,
    fixed: Mapping[str, float],
    work: Work,
) -> tuple[dict[str, Store], dict[str, str], Reuse]:
    """Each design's store, holding only what the model would give now, and its place in a folder.

    A place is named by all that could change a bit of its evaluations, of which `settings` are the command's.
    """
    model, folder, machine = setup.model, work.path, [platform.machine(), *processor(), versions()]
    key = digest(setup.hashes, settings, team.order, model.solver(team), model.form(team), machine)
    stores, places = {}, {kind: f"{EVALUATIONS}/{kind}-{key[:16]}" for kind in designs}
    for kind, place in places.items():
        if folder:
            discard_if_condemned(folder, place)
        stores[kind] = Store(designs[kind], team.outputs, folder and folder / place)
    told = model.check_stored(stores.values(), team, fixed, work.workers)
    notices = list(told.notices)
    if reused := sum(store.filled for store in stores.values()):
        notices.insert(0, f"{reused:,} evaluations were already in the folder, and are reused.")
    if damaged := sum(store.damaged for store in stores.values()):
        notices.append(
            f"{damaged} damaged file(s) of evaluations were found, and those rows evaluated again."
        )
    check_space(stores.values(), folder)
    return stores, places, Reuse(notices, told.warnings)


def failures_table(stores: Mapping[str, Store]) -> pd.DataFrame:
    """A row for each failed evaluation and reason, with its inputs."""
    names = next((store.design.names for store in stores.values()), ())
    labels = FAILURES.beside(names, "in.")
    parts = []
    for kind, store in stores.items():
        outputs: dict[tuple[int, str], list[str]] = defaultdict(list)
        for failure in store.failures:
            outputs[failure.row, failure.reason].append(failure.output)
        for slab, group in groupby(sorted(outputs), key=lambda key: key[0] // _SLAB):
            keys = list(group)
            table = pd.DataFrame([(kind, row, " ".join(outputs[row, why]), why) for row, why in keys])
            inputs = store.inputs(slab * _SLAB, min((slab + 1) * _SLAB, store.rows))
            values = pd.DataFrame(inputs).iloc[table[1] - slab * _SLAB].reset_index(drop=True)
            parts.append(pd.concat([table, values], axis=1).set_axis([*_FAILURE_COLUMNS, *labels], axis=1))
    return (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*_FAILURE_COLUMNS, *labels])
    )


def failure_reasons(failures: pd.DataFrame) -> Iterator[str]:
    if len(failures):
        # Times and values in a reason differ from row to row.
        kinds = Counter(failures["reason"].str.replace(r" near t = \S+", "", regex=True))
        listed = "; ".join(f"{reason} ({count:,})" for reason, count in kinds.most_common(3))
        listed += "; and others" * (len(kinds) > 3)
        yield f"Why evaluations failed: {listed}. failures.csv lists each one."


def design_record(store: Store, place: str, samples: int, **more: Any) -> DesignRecord:
    return DesignRecord(
        samples=samples,
        rows=store.rows,
        failed=len(store.failed_rows()),
        retried=store.retried,
        reads_outside=bool(store.sources),
        folder=place,
        **more,
    )


def check_space(stores: Iterable[Store], folder: Path | None) -> None:
    """With no folder, the evaluations stay in memory."""
    stores = list(stores)
    needed = _BYTES_A_NUMBER * sum(store.width * len(gap) for store in stores for gap in store.gaps())
    check_room(sum(store.rows for store in stores), needed, folder)


def check_room(rows: int, needed: int, folder: Path | None) -> None:
    room = shutil.disk_usage(folder).free if folder else _memory() / 2
    if needed > room:
        place = (
            f"{folder} has {room / 1e9:.3g} GB free" if folder else f"half the memory is {room / 1e9:.3g} GB"
        )
        raise InputError(
            f"{rows:,} evaluations would take {needed / 1e9:,.3g} GB, and {place}. "
            f"Ask for fewer samples, outputs or time points{'' if folder else ', or give a folder as out'}."
        )


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
