"""All that a command found, and the one way that it is written and read.

Its CSV files read back exactly, and a spreadsheet shows them without running anything.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from uqpipe._errors import InputError
from uqpipe._files import write_atomically
from uqpipe._inputs.ranges import Ranges, read_saved_ranges
from uqpipe._ode.model import OdeModel
from uqpipe._results.ledger import altered
from uqpipe._results.record import Record
from uqpipe._tables.grid import guard_text, unguard_text

# A printed number or a bare sign starts like a formula, but is none.
_HARMLESS = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]")
# Before version 3.1, pandas reads the last digit of a number wrongly unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def write_csv(path: Path, table: pd.DataFrame) -> None:
    guarded = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]).columns:
        guarded[name] = table[name].map({text: _guarded(text) for text in table[name].dropna().unique()})
    guarded.columns = [_guarded(name) for name in table.columns]
    write_atomically(path, guarded.to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, texts: Collection[str]) -> pd.DataFrame:
    """The columns in `texts` are text, where an empty cell is "", whatever they look like."""
    try:
        names = pd.read_csv(path, nrows=0).columns
        table = pd.read_csv(
            path,
            converters=dict.fromkeys(texts, unguard_text),
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in texts},
            **_EXACT,
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Repeat the command that wrote it."
        ) from None
    return table.rename(columns=unguard_text)


def _guarded(text: object) -> object:
    return guard_text(text) if isinstance(text, str) and not _HARMLESS.fullmatch(text) else text


_INPUTS, _RANGES = "inputs/", "ranges.csv"
RANGES_FILE = _INPUTS + _RANGES


@dataclass(frozen=True, eq=False)
class Copies:
    """A model's files, and its table as it was understood."""

    name: str = ""
    ranges: Ranges | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def text(self) -> str | None:
        """That of the model's own file."""
        own = (content for name, content in self.files.items() if "/" not in name)
        return next((content.decode("utf-8-sig", "replace") for content in own), None)

    @cached_property
    def equations(self) -> OdeModel | None:
        return OdeModel.saved(self.name, self.files)


@dataclass(frozen=True, eq=False)
class ResultData:
    """`tables` are for readers, and are kept as CSV. `frames` are for figures, and are kept as Parquet.

    `model_files` are those of a model that the command made: NAME.toml, NAME.csv, and any under data/.
    """

    record: Record
    inputs: tuple[Copies, ...]
    tables: Mapping[str, pd.DataFrame]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    model_files: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def own(self) -> Copies:
        """The inputs of its model; empty if it is about several."""
        return self.inputs[0] if len(self.inputs) == 1 else Copies()

    @property
    def title(self) -> str:
        return self.record.model.title if self.record.model else f"Results for {len(self.inputs)} models"

    @property
    def effort(self) -> str:
        """Such as "4,096 evaluations, 0 failed"; empty if there was no sample."""
        designs, model = self.record.counts.values(), self.record.model
        rows, failed = sum(design.rows for design in designs), sum(design.failed for design in designs)
        unit = "rows" if model and model.kind == "data" else "evaluations"
        return f"{rows:,} {unit}, {failed:,} failed" if rows else ""

    @property
    def time_label(self) -> str:
        unit = self.record.model.time_unit if self.record.model else ""
        return f"Time ({unit})" if unit else "Time"

    @property
    def table_files(self) -> list[str]:
        return [*(f"{name}.csv" for name in self.tables), *(f"{name}.parquet" for name in self.frames)]

    def sample(self, side: str) -> pd.DataFrame:
        """The inputs ("in") or the single outputs ("out") of a plain sample, in aligned rows."""
        frame = self.frames.get("samples", pd.DataFrame())
        names = {name: name.partition(".")[2] for name in frame if name.startswith(f"{side}.")}
        return frame[list(names)].rename(columns=names)


def write_result(data: ResultData, folder: Path) -> None:
    for name, table in data.tables.items():
        write_csv(folder / f"{name}.csv", table)
    for name, frame in data.frames.items():
        write_atomically(folder / f"{name}.parquet", frame.to_parquet(index=False))
    for name, content in data.model_files.items():
        write_atomically(folder / name, content)
    for copies in data.inputs:
        place = folder / (copies.name if len(data.inputs) > 1 else "") / _INPUTS
        if copies.ranges and copies.ranges.parameters:
            write_atomically(place / _RANGES, copies.ranges.to_csv())
        for name, content in copies.files.items():
            write_atomically(place / name, content)


def read_result(
    folder: Path, record: Record, texts: Mapping[str, Collection[str]], *, allow_edits: bool = False
) -> ResultData:
    """`texts` has the tables that the command may write, and the columns of each that are text.

    A file that is not as the run wrote it is refused; with `allow_edits`, the record gains a warning.
    """
    files = [name for name in record.files if not Path(name).is_absolute() and ".." not in Path(name).parts]
    tables = {name: f"{name}.csv" for name in texts if f"{name}.csv" in files}
    frames = [name for name in files if name.endswith(".parquet") and "/" not in name]
    models = [record.model.name] if record.model else record.settings.get("models", [])
    places = {name: _INPUTS if record.model else f"{name}/{_INPUTS}" for name in models}
    copies = [name for name in files if name.startswith(tuple(places.values()))]
    made = _model_files(files)
    if names := ", ".join(altered(folder, record, [*tables.values(), *frames, *copies, *made])):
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
        contents = {name: (folder / name).read_bytes() for name in copies}
        model_files = {name: (folder / name).read_bytes() for name in made}
        stored = {Path(name).stem: pd.read_parquet(folder / name) for name in frames}
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} has a missing or damaged file ({error}). Repeat its command.") from None
    inputs = []
    for model, place in places.items():
        own = {
            name.removeprefix(place): content for name, content in contents.items() if name.startswith(place)
        }
        ranges = read_saved_ranges(folder / place / _RANGES) if own.pop(_RANGES, None) else None
        inputs.append(Copies(model, ranges, own))
    read = {name: read_csv(folder / file, texts[name]) for name, file in tables.items()}
    return ResultData(record, tuple(inputs), read, stored, model_files)


def _model_files(files: Collection[str]) -> list[str]:
    stems = [name.removesuffix(".toml") for name in files if name.endswith(".toml") and "/" not in name]
    own = {stem + suffix for stem in stems for suffix in (".toml", ".csv")}
    return [name for name in files if name in own or (stems and name.startswith("data/"))]
