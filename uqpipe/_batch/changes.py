"""What moved between two runs of a job, beyond what another seed could explain."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from uqpipe._analysis.methods import METHODS
from uqpipe._analysis.methods.local import ELASTICITY
from uqpipe._batch.summary import Changes, Move
from uqpipe._errors import InputError
from uqpipe._results.data import read_csv
from uqpipe._results.record import read_record

# The chance that sampling alone moves any of a job's values. Bonferroni's rule shares it out among them.
_FALSE_ALARM = 0.01
# Standard errors are themselves estimates. That of a Sobol or an eFAST index rests on only eight replicates,
# and so that of a difference between two runs has 14 degrees of freedom.
_DEGREES, _REPLICATES = 31, 8
_INTERVAL_IN_ERRORS = 2.0
# A value without sampling error may still differ by this share, for the solver's sake.
_ROUNDING = 1e-4
_MOST_MOVES = 200
_VERDICTS = ("verdict", "kind", "stability", "direction", "dominance")

# A column's standard error in each row, on the side that faces the other run; NaN where it is not known.
Error = Callable[[pd.DataFrame, str, pd.Series], pd.Series]


def _exact(table: pd.DataFrame, column: str, _: pd.Series) -> pd.Series:
    return pd.Series(0.0, index=table.index)


def _of_index(table: pd.DataFrame, column: str, other: pd.Series) -> pd.Series:
    end = table["high"].where(other > table[column], table["low"])
    in_errors = np.where(_is_replicated(table), stdtrit(_REPLICATES - 1, 0.975), _INTERVAL_IN_ERRORS)
    return ((end - table[column]).abs() / in_errors).mask(table["method"] == ELASTICITY.name, 0.0)


def _is_replicated(indices: pd.DataFrame) -> pd.Series:
    return indices["method"].isin([k.name for m in METHODS.values() if m.variance_based for k in m.written])


def _of_mean(table: pd.DataFrame, column: str, _: pd.Series) -> pd.Series:
    return table.get("sd", np.nan) / np.sqrt(table["n"])


def _of_share(table: pd.DataFrame, column: str, other: pd.Series) -> pd.Series:
    # Pooled, so that a share of 0 is not taken as certain.
    share = (table[column] + other) / 2
    return np.sqrt(share * (1 - share) / table["n"])


@dataclass(frozen=True)
class _Table:
    """`keys` name a value or a curve. A curve's rows differ in `time`, or in a sweep's first columns."""

    keys: tuple[str, ...]
    errors: Mapping[str, Error]

    @property
    def verdicts(self) -> list[str]:
        """In another table, a column of such a name may be a user's state."""
        return [column for column in self.errors if column in _VERDICTS]


_SAMPLED: dict[str, Error] = {"baseline": _exact, "mean": _of_mean}
_SAMPLED |= dict.fromkeys(("p_above_1", "p_below_1", "p_best"), _of_share)
_TABLES = {
    "comparison": _Table(
        ("model", "source", "quantity", "published"),
        dict.fromkeys(("as_stated", "with_reading", "verdict"), _exact),
    ),
    "uncertainty": _Table(("output",), _SAMPLED),
    "indices": _Table(("output", "method", "parameter"), {"value": _of_index}),
    "scenarios": _Table(("scenario", "output"), _SAMPLED),
    "sweep": _Table(("output",), _SAMPLED),
    "equilibria": _Table(("kind",), dict.fromkeys(("R0", "growth", "stability"), _exact)),
    "bifurcations": _Table(("kind", "parameter"), dict.fromkeys(("value", "R0", "direction"), _exact)),
    "strategies": _Table(
        ("strategy",), dict.fromkeys(("objective", "cost", "averted", "icer", "dominance"), _exact)
    ),
    "robustness": _Table(("strategy",), _SAMPLED),
    "errors": _Table(("state",), {"baseline": _exact}),
    "trajectory": _Table((), {}),
}
COMPARED_FILES = tuple(f"{name}.csv" for name in _TABLES)


def what_moved(before: Path, after: Path) -> Changes | None:
    """Each folder has a run.json and tables. None if those of `before` cannot be read."""
    try:
        record, files = read_record(before), read_record(after).files
        pairs = {
            name: [_read(folder, name) for folder in (before, after)]
            for name in _TABLES
            if f"{name}.csv" in record.files and f"{name}.csv" in files
        }
        parts = [part for name, (old, new) in pairs.items() for part in _differences(name, old, new)]
    except (InputError, KeyError, TypeError):  # someone has edited them
        return None
    if not parts:
        return None
    values = pd.concat(parts, ignore_index=True)
    values["allowed"] = (
        _critical(int((values["error"] > 0).sum()), values["degrees"]) * values["error"] + values["floor"]
    )
    values["excess"] = (values["change"] / values["allowed"]).mask(values["is_other"], np.inf)
    largest = _by_curve(values[values["excess"] > 1])
    return Changes(
        since=record.created,
        compared=int(values["excess"].notna().sum()),
        unmatched=sum(len(old.index.symmetric_difference(new.index)) for old, new in pairs.values()),
        moved=len(largest),
        moves=tuple(map(_move, largest.head(_MOST_MOVES).to_dict("records"))),
    )


def _by_curve(moved: pd.DataFrame) -> pd.DataFrame:
    """Each curve's largest move, in the order in which a reader would want them."""
    moved = moved.assign(change=moved["change"].fillna(np.inf)).sort_values(
        "change", ascending=False, kind="stable"
    )
    curves = moved.groupby(["table", "curve", "column"], sort=False)
    largest = moved.assign(points=curves["change"].transform("size")).loc[curves.head(1).index].sort_index()
    order = largest.assign(
        is_curve=largest["place"] != "",
        rank=largest["table"].map(list(_TABLES).index),
        # Only indices share a scale on which one change can be called larger than another.
        size=-largest["change"].where(largest["table"] == "indices", 0.0),
    )
    return order.sort_values(["is_curve", "rank", "size"], kind="stable")


def _critical(tests: int, degrees: pd.Series) -> pd.Series:
    """How many standard errors a difference must pass, when so many are looked at."""
    return degrees.map({n: -stdtrit(n, _FALSE_ALARM / (2 * max(tests, 1))) for n in degrees.unique()})


def _read(folder: Path, name: str) -> pd.DataFrame:
    """The table, indexed by the name of each row's curve, its place there, and its number among equals."""
    table = read_csv(folder / f"{name}.csv", (*_TABLES[name].keys, *_TABLES[name].verdicts, "note"))
    along = list(table.columns[: table.columns.get_loc("output")]) if name == "sweep" else ["time"]
    curve = pd.Series([", ".join(filter(None, row)) for row in table[list(_TABLES[name].keys)].to_numpy()])
    place = pd.Series("", index=table.index, dtype=object)
    for column in (column for column in along if column in table):
        values = table[column].astype(float)
        place += (
            values.map({x: f", {column} = {x:.10g}" for x in values.dropna().unique()})
            .astype(object)
            .fillna("")
        )
    return table.set_axis(pd.MultiIndex.from_arrays([curve, place, curve.groupby([curve, place]).cumcount()]))


def _differences(name: str, old: pd.DataFrame, new: pd.DataFrame) -> Iterator[pd.DataFrame]:
    shared = new.index.intersection(old.index, sort=False)
    old, new = (table.loc[shared].reset_index(drop=True) for table in (old, new))
    errors = dict(_TABLES[name].errors)
    if name == "equilibria":  # the states come last, in a reduction's table too
        last = new.columns.get_loc("note" if "stability" in new else "shift")
        errors |= dict.fromkeys(new.columns[last + 1 :], _exact)
    if name == "trajectory":
        errors |= dict.fromkeys(new.columns[1:], _exact)
    for column, error in errors.items():
        if column not in old or column not in new or new.empty:
            continue
        before, after = old[column], new[column]
        part = pd.DataFrame({"table": name, "column": column, "before": before, "after": after}, dtype=object)
        part["curve"], part["place"] = shared.get_level_values(0), shared.get_level_values(1)
        part["degrees"] = np.where(name == "indices" and _is_replicated(new), 2 * _REPLICATES - 2, _DEGREES)
        if column in _TABLES[name].verdicts:
            yield part.assign(change=0.0, error=0.0, floor=1.0, is_other=before != after)
            continue
        # The solver's error near 0 is set by the size of the whole curve, and for most indices by 1.
        size = np.maximum(before.abs(), after.abs())
        least = np.maximum(size.groupby(part["curve"]).transform("max") / 100, 1e-8)
        if name == "indices":
            in_unit = [k.name for method in METHODS.values() for k in method.tabulated if k.decimals is None]
            least = least.where(new["method"].isin(in_unit), 1.0)
        yield part.assign(
            change=(after - before).abs(),
            error=np.hypot(error(old, column, after), error(new, column, before)),
            floor=_ROUNDING * np.maximum(size, least),
            is_other=before.isna() != after.isna(),
        )


def _move(row: dict) -> Move:
    def plain(value: float | str) -> float | str | None:
        return value if isinstance(value, str) else None if math.isnan(value) else float(value)

    return Move(
        table=row["table"],
        row=row["curve"] + row["place"],
        column=row["column"],
        before=plain(row["before"]),
        after=plain(row["after"]),
        allowed=None if row["is_other"] else row["allowed"],
        points=row["points"],
    )
