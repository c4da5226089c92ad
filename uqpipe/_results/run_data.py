"""All that a sensitivity run found, and its files."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from uqpipe._errors import InputError
from uqpipe._files import write_atomically
from uqpipe._inputs.ranges import Ranges, read_saved_ranges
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
COMPARISON_COLUMNS = (
    "model",
    "source",
    "quantity",
    "published",
    "as_stated",
    "with_reading",
    "verdict",
    "note",
)
RANGES_FILE = "inputs/ranges.csv"
_MODEL_FILES = {"equations": "inputs/model.toml", "function": "inputs/model.py"}
_SAMPLES_FILE = "samples.parquet"
# What a report is drawn from, besides the inputs.
TABLE_FILES = (*(f"{name}.csv" for name in TABLES), _SAMPLES_FILE)


@dataclass(frozen=True, eq=False)
class RunData:
    """`sample_inputs` and `sample_outputs` are aligned rows of a plain sample, with the scalar outputs."""

    record: Record
    ranges: Ranges | None
    model_text: str | None
    indices: pd.DataFrame
    uncertainty: pd.DataFrame
    comparison: pd.DataFrame
    failures: pd.DataFrame
    convergence: pd.DataFrame
    ranking: pd.DataFrame
    failure_regions: pd.DataFrame
    sample_inputs: pd.DataFrame
    sample_outputs: pd.DataFrame


def write_inputs(folder: Path, record: Record, ranges: Ranges | None, model_text: str | None) -> None:
    """Copies of the table, as it was understood, and of the model."""
    if ranges and ranges.parameters:
        write_atomically(folder / RANGES_FILE, ranges.to_csv())
    if model_text is not None and record.model:
        write_atomically(folder / _MODEL_FILES[record.model.kind], model_text)


def write_run(data: RunData, folder: Path) -> None:
    for name in TABLES:
        write_csv(folder / f"{name}.csv", getattr(data, name))
    write_inputs(folder, data.record, data.ranges, data.model_text)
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
    model_file = _MODEL_FILES.get(record.model.kind, "")
    if names := ", ".join(altered(folder, record, [*TABLE_FILES, RANGES_FILE, model_file])):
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
        model_text = (folder / model_file).read_text("utf-8") if model_file in record.files else None
        samples = pd.read_parquet(folder / _SAMPLES_FILE)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} has a missing or damaged file ({error}). Repeat its command.") from None

    def part(prefix: str) -> pd.DataFrame:
        names = {name: name.removeprefix(prefix) for name in samples.columns if name.startswith(prefix)}
        return samples[list(names)].rename(columns=names)

    return RunData(
        record,
        read_saved_ranges(folder / RANGES_FILE) if RANGES_FILE in record.files else None,
        model_text,
        sample_inputs=part("in."),
        sample_outputs=part("out."),
        **{name: read_csv(folder / f"{name}.csv", texts) for name, texts in TABLES.items()},
    )
