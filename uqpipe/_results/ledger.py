"""What uqpipe remembers of a folder besides run.json, under `.uqpipe/`."""

from pathlib import Path

from pydantic import BaseModel

OWN = ".uqpipe"
LEDGER = f"{OWN}/ledger.json"


class Ledger(BaseModel):
    """`pending` is the key of the run that is under way, and `checksums` are of the files that uqpipe wrote.

    While files are being moved into place, a name may have the old content or the new.
    """

    pending: str | None = None
    is_forced: bool = False
    checksums: dict[str, list[str]] = {}


def read_ledger(folder: Path) -> Ledger:
    try:
        return Ledger.model_validate_json((folder / LEDGER).read_bytes())
    except (OSError, ValueError):
        return Ledger()
