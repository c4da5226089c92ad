"""A table that comes back: which columns are outputs or counters, and which row of the design a line is."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from uqpipe._commands.sample.plan import ID, Handout, id_prefix
from uqpipe._errors import InputError, did_you_mean, first_few
from uqpipe._evaluation.contracts import Batch, Output, read_label
from uqpipe._tables.data import ROW_NAMES, Data
from uqpipe._tables.grid import quoted, refusal

# Rounding in another program, and in its file, is seldom smaller.
_TRUSTED = 1e-12
# Inputs that are written back beside the outputs may have been rounded for show.
_ECHOED = 1e-2
_NAMED = 5


def output_columns(
    data: Data, candidates: Iterable[str], wanted: Sequence[str] | None
) -> dict[Output, list[str]]:
    """Each output and its columns. Columns such as infected[0] and infected[30] make one series."""
    found: dict[str, dict[float | None, str]] = {}
    for column in candidates:
        name, time = (column, None) if column in (wanted or ()) else read_label(column)
        points = found.setdefault(name, {})
        if time in points or (points and None in (time, *points)):
            both = f"{quoted(column)} and {quoted(next(iter(points.values())))}"
            raise InputError(f"{data.origin}: the columns {both} clash. Rename one.")
        points[time] = column
    for name in wanted or ():
        if name not in found:
            known = ", ".join(list(found)[:30])
            raise InputError(
                f'{data.origin} has no output "{name}", only {known}.{did_you_mean(name, found)}'
            )
    if not found:
        raise InputError(
            f"{data.origin} has no column of outputs. Add one of numbers, with a name in the header."
        )
    outputs = {}
    for name in dict.fromkeys(wanted or found):
        times = sorted(time for time in found[name] if time is not None)
        columns = [found[name][time] for time in times] or [found[name][None]]
        outputs[Output(name, tuple(times) or None, rtol=_TRUSTED)] = columns
    return outputs


def as_batch(data: Data, outputs: dict[Output, list[str]], lines: np.ndarray) -> Batch:
    """The outputs in the table's rows `lines`, where −1 stands for a row that it lacks."""
    values, reasons = {}, {}
    for output, columns in outputs.items():
        table = np.column_stack([data.numbers(column)[lines] for column in columns])
        table[(lines < 0)[:, None] | np.isinf(table)] = np.nan
        values[output.name] = table
        reasons[output.name] = {
            row: "the table of results has no finite value"
            if lines[row] >= 0
            else "the table of results has no such row"
            for row in np.flatnonzero(np.isnan(table).any(axis=1)).tolist()
        }
    return Batch(values, reasons)


def id_column(data: Data, key: str) -> str:
    """The column called run_id, or failing that the one that holds this design's ids."""
    for name in data.names:
        if re.sub(r"[\W_]", "", name).casefold() == "runid":
            return name
    for name in data.names:
        if not data.is_numeric(name) and any(
            text.startswith(id_prefix(key)) for text in data.texts(name)[:100]
        ):
            return name
    raise InputError(
        f"{data.origin} has no column {ID}. Copy it from design.csv, so that each row can be matched."
    )


def match_rows(data: Data, handout: Handout, key: str, *, may_lack: bool) -> np.ndarray:
    """For each row of the design, the row of the table that has its id; −1 if none has."""
    prefix, lines = id_prefix(key), np.full(handout.rows, -1)
    foreign, repeated = [], []
    for row, text in enumerate(data.texts(id_column(data, key))):
        digits = text[len(prefix) :]
        is_ours = text.lower().startswith(prefix) and digits.isdecimal() and len(digits) < 15
        if not (is_ours and 1 <= int(digits) <= len(lines)):
            foreign.append(f"{quoted(text)} (line {data.lines[row]})")
        elif lines[int(digits) - 1] >= 0:
            repeated.append(f"{text} (lines {data.lines[lines[int(digits) - 1]]} and {data.lines[row]})")
        else:
            lines[int(digits) - 1] = row
    missing = [] if may_lack else [f"{prefix}{row + 1}" for row in np.flatnonzero(lines < 0)]
    problems = [
        f"{data.origin}: {len(ids):,} {what}: {first_few(ids, _NAMED)}. {cure}"
        for ids, what, cure in (
            (foreign, "foreign id(s)", f"This design's run from {prefix}1 to {prefix}{len(lines)}."),
            (repeated, "repeated id(s)", "Keep one row for each."),
            (missing, "missing id(s)", "Add their rows, or count them as failed with --allow-failures."),
        )
        if ids
    ]
    if problems:
        raise refusal(data.origin, problems)
    _check_echoes(data, handout, lines)
    return lines


def _check_echoes(data: Data, handout: Handout, lines: np.ndarray) -> None:
    """Inputs that came back must be those that went out, or the rows were mixed up on the way."""
    echoes = {row.name: data.numbers(row.name) for row in handout.ranges.varied if row.name in data.names}
    for frame in handout.slabs() if echoes else ():
        rows = lines[frame.index - 1]
        for name, column in echoes.items():
            sent = frame[name].to_numpy(dtype=float)
            wrong = np.flatnonzero((rows >= 0) & (np.abs(column[rows] - sent) > _ECHOED * np.abs(sent).max()))
            if len(wrong):
                row = rows[wrong[0]]
                raise InputError(
                    f"{data.origin}:{data.lines[row]}: {name} is {column[row]:.6g}, but the design has "
                    f"{sent[wrong[0]]:.6g} for that id. Check that ids and rows were kept together, "
                    "or drop the column if it is no input."
                )


_OF_RUNS = re.compile(
    r"(?:run|row|sample|sim|simulation|iteration|rep|repeat|replicate|trial)[ _.]?(?:id|no|nr|number|index)?"
    r"|id|unnamed: 0",
    re.I,
)
# Parameters have these names too, such as a population N₀ written as No.
_DOUBTFUL = re.compile(r"[ _.#]?(?:no|nr|number|index)?\.?", re.I)


def is_counter(table: Data, name: str) -> bool:
    """Whether the column has both the name and the values of a counter."""
    if name == ROW_NAMES:
        return True
    if not (_OF_RUNS.fullmatch(name) or _DOUBTFUL.fullmatch(name)) or not table.is_numeric(name):
        return False
    try:
        values = table.numbers(name)
    except InputError:
        return bool(_OF_RUNS.fullmatch(name))
    values = values[np.isfinite(values)]
    if (values % 1).any():
        return False
    if _OF_RUNS.fullmatch(name) or not len(values):
        return True
    # It numbers every row from the start, or it rises with them, though up to half have been dropped.
    is_complete = values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
    return bool(
        is_complete or ((np.diff(values) > 0).all() and 0 <= values[0] <= values[-1] <= 2 * len(values))
    )
