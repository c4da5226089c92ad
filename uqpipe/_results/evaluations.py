"""The files of evaluations in a results folder, and which of them are to go."""

import re
from collections.abc import Mapping
from pathlib import Path

from uqpipe._files import is_partial, remove_within, write_atomically
from uqpipe._results.ledger import OWN

EVALUATIONS = "evaluations"
CONDEMNED = f"{OWN}/condemned"
_DESIGN_FOLDER = re.compile(r"[a-z]+-[0-9a-f]{16}")
_CHUNK_FILE = re.compile(r"(\d{12})-\d{12}-[0-9a-f]{8}\.parquet")


def evaluation_files(folder: Path, *, needed: Mapping[str, int]) -> list[Path]:
    """The files of evaluations, but for the `needed` first rows of some designs' folders."""
    files = []
    for file in (folder / EVALUATIONS).glob("*/*"):
        chunk, rows = _CHUNK_FILE.fullmatch(file.name), needed.get(f"{EVALUATIONS}/{file.parent.name}", 0)
        if _DESIGN_FOLDER.fullmatch(file.parent.name) and (
            int(chunk[1]) >= rows if chunk else is_partial(file)
        ):
            files.append(file)
    return files


def condemn(folder: Path) -> None:
    """Bar the stored evaluations from reuse. They belong to the old results, and so stay for now."""
    for design in {file.parent.name for file in evaluation_files(folder, needed={})}:
        write_atomically(folder / CONDEMNED / design, "")


def discard_if_condemned(folder: Path, place: str) -> None:
    """Call this before anything is read from `place`, a design's folder, or stored there."""
    mark = folder / CONDEMNED / Path(place).name
    if mark.exists():
        files = evaluation_files(folder, needed={})
        remove_within(folder, [file for file in files if file.parent == folder / place])
        mark.unlink()
