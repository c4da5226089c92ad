"""Refuses, before it starts, a run whose evaluations would not fit."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from uqpipe._errors import InputError
from uqpipe._evaluation.store import Store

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
