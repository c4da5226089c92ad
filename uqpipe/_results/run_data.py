"""All that a sensitivity run found, and its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from uqpipe._catalogue import saved_equations
from uqpipe._errors import InputError
from uqpipe._files import write_atomically
from uqpipe._inputs.ranges import Ranges, read_saved_ranges
from uqpipe._ode.model import OdeModel
from uqpipe._results.csv_files import read_csv, write_csv
from uqpipe._results.integrity import altered
from uqpipe._results.record import Record, read_record

COMMANDS = ("sample-and-run", "analyze")
# Each table, which is also the name of its file, and its columns of text.
TABLES = {
    "indices": ("output", "method", "parameter", "note"),
    "uncertainty": ("output",),
    "comparison": ("model", "source", "quantity", "published", "verdict", "note"),
    "failures": ("design", "outputs", "reason"),
    "convergence": ("output", "method", "parameter"),
    "ranking": ("output", "parameter", "note"),
    "failure_regions": ("design", "output", "outputs", "parameter", "side"),
}
RANGES_FILE = "inputs/ranges.csv"
_SAMPLES_FILE = "samples.parquet"
# What a report is drawn from, besides the inputs.
TABLE_FILES = (*(f"{name}.csv" for name in TABLES), _SAMPLES_FILE)


@dataclass(frozen=True, eq=False)
class RunData:
    """`sample_inputs` and `sample_outputs` are aligned rows of a plain sample, with the scalar outputs."""

    record: Record
    ranges: Ranges | None
    model_files: Mapping[str, bytes]
    indices: pd.DataFrame
    uncertainty: pd.DataFrame
    comparison: pd.DataFrame
    failures: pd.DataFrame
    convergence: pd.DataFrame
    ranking: pd.DataFrame
    failure_regions: pd.DataFrame
    sample_inputs: pd.DataFrame
    sample_outputs: pd.DataFrame

    @property
    def model_text(self) -> str | None:
        return next((content.decode() for content in self.model_files.values()), None)

    @cached_property
    def equations(self) -> OdeModel | None:
        return saved_equations("", self.model_files)


def write_inputs(folder: Path, ranges: Ranges | None, files: Mapping[str, bytes]) -> None:
    """Copies of the table, as it was understood, and of the model."""
    if ranges and ranges.parameters:
        write_atomically(folder / RANGES_FILE, ranges.to_csv())
    for name, content in files.items():
        write_atomically(folder / "inputs" / name, content)


def write_run(data: RunData, folder: Path) -> None:
    for name in TABLES:
        write_csv(folder / f"{name}.csv", getattr(data, name))
    write_inputs(folder, data.ranges, data.model_files)
    samples = pd.concat(
        [data.sample_inputs.add_prefix("in."), data.sample_outputs.add_prefix("out.")], axis=1
    )
    write_atomically(folder / _SAMPLES_FILE, samples.to_parquet(index=False))


def read_run(folder: Path, *, allow_edits: bool = False) -> RunData:
    """A file that is not as the run wrote it is refused; with `allow_edits`, the record gains a warning."""
    record = read_record(folder)
    if record.command not in COMMANDS or not record.model:
        raise InputError(
            f"{folder} holds the results of `uqpipe {record.command}`. "
            "Name a folder written by sample-and-run or analyze."
        )
    copies = [name for name in record.files if name.startswith("inputs/") and name != RANGES_FILE]
    if names := ", ".join(altered(folder, record, [*TABLE_FILES, RANGES_FILE, *copies])):
        if not allow_edits:
            raise InputError(
                f"In {folder}, {names} is not as uqpipe wrote it: it is damaged, or was edited or saved "
                "again, which in a spreadsheet rounds the numbers. Copy any edits that you want to keep, and "
                "repeat the command that wrote it. If you meant the change, `uqpipe report --allow-edits` "
                "and load_result(allow_edits=True) use it as it is, with a warning."
            )
        warning = f"{names} was changed after the run, so these may not be the results that it computed."
        record = record.model_copy(update={"warnings": tuple(dict.fromkeys([*record.warnings, warning]))})
    try:
        files = {name.removeprefix("inputs/"): (folder / name).read_bytes() for name in copies}
        samples = pd.read_parquet(folder / _SAMPLES_FILE)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} has a missing or damaged file ({error}). Repeat its command.") from None

    def part(prefix: str) -> pd.DataFrame:
        names = {name: name.removeprefix(prefix) for name in samples.columns if name.startswith(prefix)}
        return samples[list(names)].rename(columns=names)

    return RunData(
        record,
        read_saved_ranges(folder / RANGES_FILE) if RANGES_FILE in record.files else None,
        files,
        sample_inputs=part("in."),
        sample_outputs=part("out."),
        **{name: read_csv(folder / f"{name}.csv", texts) for name, texts in TABLES.items()},
    )
