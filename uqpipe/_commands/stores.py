"""Where evaluations are stored, whether they fit there, and when they may be used again."""

import os
import platform
import shutil
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from uqpipe._commands.setup import Setup
from uqpipe._errors import InputError
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._files import digest
from uqpipe._inputs.designs import Design
from uqpipe._model import Model, Reuse
from uqpipe._ode.solver.jit import processor
from uqpipe._results.evaluations import EVALUATIONS, discard_if_condemned
from uqpipe._results.record import versions


def evaluations_place(kind: str, settings: object, setup: Setup, team: Team) -> str:
    """The folder of a design's evaluations, named by all that could change a bit of them."""
    model, machine = setup.model, [platform.machine(), *processor(), versions()]
    key = digest(setup.hashes, settings, team.order, model.solver(team), model.form(team), machine)
    return f"{EVALUATIONS}/{kind}-{key[:16]}"


def open_store(design: Design, team: Team, folder: Path | None, place: str) -> Store:
    """The evaluations at `place` in a results folder, unless a forced run has condemned them."""
    if folder:
        discard_if_condemned(folder, place)
    return Store(design, team.outputs, folder and folder / place)


def take_up(
    model: Model, stores: Collection[Store], team: Team, fixed: Mapping[str, float], workers: Workers
) -> Reuse:
    """Leave in the stores only what the model would give now."""
    told = model.check_stored(stores, team, fixed, workers)
    notices = list(told.notices)
    if reused := sum(store.filled for store in stores):
        notices.insert(0, f"{reused:,} evaluations were already in the folder, and are reused.")
    if damaged := sum(store.damaged for store in stores):
        notices.append(
            f"{damaged} damaged file(s) of evaluations were found, and those rows evaluated again."
        )
    return Reuse(notices, told.warnings)


_BYTES_A_NUMBER = 8
_ASSUMED_MEMORY = 16e9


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
