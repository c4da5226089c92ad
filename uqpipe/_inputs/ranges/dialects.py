"""The parameter files of PEtab and SALib, in which a column's meaning is fixed by a standard."""

import math
from dataclasses import replace

from uqpipe._inputs.ranges.cells import truth_of
from uqpipe._inputs.ranges.columns import Columns
from uqpipe._inputs.ranges.table import ParameterTable
from uqpipe._inputs.roles import folded
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.numbers import PLAIN_NUMBER, is_missing

_PETAB = {"parameterid": "name", "parametername": "description", "nominalvalue": "baseline"}
_PETAB |= {"lowerbound": "low", "upperbound": "high", "estimate": "varied"}
_PRIORS = (
    ("priordistribution", "priorparameters"),
    ("objectivepriortype", "objectivepriorparameters"),
    ("priortype", "priorparameters"),
)
_PETAB_CALLS = {
    "normal": "normal(mean={}, sd={})",
    "lognormal": "lognormal(meanlog={}, sdlog={})",
    "laplace": "laplace(location={}, scale={})",
    "loglaplace": "loglaplace(location={}, scale={})",
    "cauchy": "cauchy(location={}, scale={})",
    "gamma": "gamma(shape={}, scale={})",
    "exponential": "exponential(mean={})",
}
_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
_SALIB_CALLS = {
    "unif": "uniform({}, {})",
    "logunif": "loguniform(low={}, high={})",
    "norm": "normal(mean={}, sd={})",
    "lognorm": "lognormal(meanlog={}, sdlog={})",
    "weibull": "weibull(shape={}, scale={})",
}


def _key(cell: Cell) -> str:
    return folded(cell_text(cell)).replace(" ", "")


def is_petab(header: Row) -> bool:
    return {"parameterid", "lowerbound", "upperbound", "estimate"} <= set(map(_key, header.cells))


def from_petab(table: ParameterTable) -> ParameterTable:
    """Versions 1 and 2. A row with no objective prior is uniform on its own scale."""
    at = {_key(cell): column for column, cell in enumerate(table.header.cells)}
    kind, numbers = next((pair for pair in _PRIORS if pair[0] in at), ("", ""))
    spent = {at[name] for name in (kind, numbers, "parameterscale") if name and name in at}
    width, rows = len(table.header.cells), []
    for row in table.rows:
        cells = {name: "" if column in spent else row.at(column) for name, column in at.items()}
        given = {name: "" if is_missing(row.at(at[name])) else row.at(at[name]) for name in at}
        if truth_of(given["estimate"]):
            try:
                cells |= _petab_prior(given, given.get(kind, ""), cell_text(given.get(numbers, "")))
            except (ValueError, LookupError, OverflowError):
                shown = " ".join(quoted(given.get(name, "")) for name in ("parameterscale", kind, numbers))
                table.problems.append(
                    f"{table.origin}:{row.line}: {given['parameterid']} has the scale, prior and prior "
                    f"parameters {shown}, which PEtab does not define together. Correct them, or empty the "
                    "prior."
                )
        elif truth_of(given["estimate"]) is False:
            cells |= {"lowerbound": "", "upperbound": ""}
        known = (cells.get(_key(name), "") for name in table.header.cells)
        rows.append(Row(row.line, (*known, cells.get("distribution", ""), *row.cells[width:])))
    of = {role: at[name] for name, role in _PETAB.items() if name in at} | {"distribution": width}
    header = Row(table.header.line, (*table.header.cells, "prior"))
    return replace(table, header=header, rows=rows, columns=Columns(of))


def _petab_prior(row: dict[str, Cell], kind: Cell, numbers: str) -> dict[str, Cell]:
    family = _key(kind) or "parameterscaleuniform"
    arguments = [float(number) for number in numbers.split(";")] if numbers else []
    base = _BASES[_key(row.get("parameterscale") or "lin")] * family.startswith("parameterscale")
    family = "log" * bool(base) + family.removeprefix("parameterscale")
    arguments = [number * (base or 1) for number in arguments]
    if family in ("uniform", "loguniform"):
        if not arguments:
            return {"distribution": family}
        low, high = (float(f"{math.exp(end):.14g}") if base else end for end in arguments)
        low, high = max(low, float(str(row["lowerbound"]))), min(high, float(str(row["upperbound"])))
        return {"distribution": family, "lowerbound": low, "upperbound": high}
    if family == "chisquare":
        family, arguments = "gamma", [arguments[0] / 2, 2]
    if family == "rayleigh":
        return {"distribution": f"weibull(shape=2, scale={arguments[0] * math.sqrt(2)})"}
    if _PETAB_CALLS[family].count("{}") != len(arguments):
        raise ValueError
    return {"distribution": _PETAB_CALLS[family].format(*arguments)}


def from_salib(table: ParameterTable) -> ParameterTable | None:
    """Rows of a name, two numbers, and perhaps a group and a distribution; None if they are not that."""
    rows = []
    for row in table.rows:
        name, first, second, group, family = (row.text(at) for at in range(5))
        if name.startswith("#"):
            continue
        are_numbers = PLAIN_NUMBER.fullmatch(first) and PLAIN_NUMBER.fullmatch(second)
        if not are_numbers or len(row.cells) > 5 or " " in group or PLAIN_NUMBER.fullmatch(group):
            return None
        if family == "triang":
            # It starts at 0, and the second number is the peak's share of the way.
            call = f"triangular(low=0, high={first}, mode={float(first) * float(second):.15g})"
        elif (family or "unif") in _SALIB_CALLS and (family or float(first) <= float(second)):
            call = _SALIB_CALLS[family or "unif"].format(first, second)
        else:
            return None
        rows.append(Row(row.line, (name, call, "" if group == name else group)))
    warning = (
        f"{table.place}: there is no header, so this is read as a SALib parameter file: name, "
        "low, high, and then any group and distribution. Add a header or use --columns if it is not one."
    )
    columns = Columns({"name": 0, "distribution": 1, "group": 2})
    return ParameterTable(table.origin, table.header, rows, columns, warnings=[*table.warnings, warning])
