"""What a batch remembers of each job from one call to the next, under `.uqpipe/jobs/` in its folder."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict

from uqpipe._batch.assertions import Vocabulary
from uqpipe._batch.summary import Changes
from uqpipe._files import checksum, write_atomically
from uqpipe._results.ledger import OWN
from uqpipe._results.record import Record


class Memory(BaseModel):
    """`stamp` is that of the inputs of the run `key`, and `tables` has the checksums of its tables."""

    model_config = ConfigDict(frozen=True)

    stamp: dict[str, str]
    key: str
    evaluations: int
    vocabulary: Vocabulary | None = None
    is_finished: bool = False
    tables: dict[str, str | None] = {}
    changes: Changes | None = None


def jobs_folder(out: Path) -> Path:
    return out / OWN / "jobs"


def recall(out: Path, job: str) -> Memory | None:
    try:
        return Memory.model_validate_json((jobs_folder(out) / f"{job}.json").read_bytes())
    except (OSError, ValueError):
        return None


def remember(out: Path, job: str, memory: Memory) -> None:
    write_atomically(jobs_folder(out) / f"{job}.json", memory.model_dump_json())


def table_checksums(folder: Path, record: Record) -> dict[str, str | None]:
    """A report may be rebuilt, but the numbers that assertions read must be those that the job wrote."""
    return {name: checksum(folder / name) for name in record.files if name.endswith((".csv", ".parquet"))}
