"""The tables of a reduction: its errors, their order, and what it keeps of the full model."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqpipe._analysis.uncertainty import quantiles
from uqpipe._commands.cases import case_design, evaluate_cases, too_many_failed
from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.reduce.findings import ReductionFindings
from uqpipe._commands.setup import Setup, equations
from uqpipe._commands.stores import failures_table
from uqpipe._errors import InputError
from uqpipe._inputs.arguments import whole_number
from uqpipe._inputs.axis import Axis, read_axis
from uqpipe._inputs.printed import VERDICTS

if TYPE_CHECKING:
    from uqpipe._ode.model import Approximation, ComparedR0

_TABLES = COMMANDS["reduce"].tables
_POINTS = ("baseline", "threshold")


def plan_reduction(
    setup: Setup, fast: str | Iterable[str], along: str | None, samples: Any, seed: Any, allow_failures: bool
) -> Plan[Any]:
    model, seed = equations(setup.model, "A reduction"), whole_number("seed", seed, 0, 2**63 - 1)
    axis = None if along is None else read_axis(setup.name, setup.ranges, along, "--along")
    design = case_design("reduction", setup, lambda _: {}, cases=1, changed=(), samples=samples, seed=seed)
    found, states = model.reduction(setup.ranges, _names(fast)), list(model.states)
    grid = found.grid(axis) if axis else None
    paper = setup.with_own_table()
    claims, others = found.claims(paper.ranges)
    settings = {
        "fast": found.fast,
        "along": axis and grid is not None and {"names": axis.names, "low": grid[0], "high": grid[-1]},
        "samples": design.blocks - 1,
        "seed": seed,
        "allow_failures": allow_failures,
    }

    def compute(plan: Plan[Any], work: Work) -> Finished:
        baseline = found.at_baseline()
        for reason in baseline.reasons.values():
            raise InputError(
                f"{model.origin} gives no error at the baseline: {reason}. Try `uqpipe simulate`."
            )
        sampled, failures, finish = baseline.table[:0], failures_table({}), plan.finished
        if design.sample:
            done = evaluate_cases(plan, work, setup, design, (found.team, []), "some samples")
            sampled = done.read(done.team.outputs[0])[1].reshape(-1, *sampled.shape[1:])
            failures, finish = done.failures, done.finish
        is_withheld = bool(too_many_failed(sampled).any()) and not allow_failures
        convergence, orders, is_rising = _convergence(found, states, axis)
        equilibria, doubts = _equilibria(found)
        thresholds = found.thresholds(setup.probe)
        tables = {
            "errors": _errors(found, states, baseline.table[0], sampled, orders, is_withheld),
            "formulas": pd.DataFrame(found.formulas.items(), columns=_TABLES["formulas"].columns),
            "convergence": convergence,
            "equilibria": equilibria,
            "threshold": _threshold(thresholds),
            "comparison": found.comparison(paper.ranges),
            "curves": found.curves(1 / baseline.pull.start[0]),
            "failures": failures,
        }
        told = ReductionFindings(found, tables)
        told.of_errors(float(baseline.pull.weakest[0]), model.record.time_unit)
        told.of_order(is_rising)
        told.of_equilibria()
        if thresholds:
            told.of_threshold(thresholds.full, thresholds.reduced)
        told.of_claims(others)
        finished = finish(
            tables,
            withheld=["errors"] * is_withheld,
            notices=[*found.notices, *told.notices],
            summary=told.summary,
        )
        return finished.with_model(found.files).with_warnings(
            [*told.warnings, *doubts, *found.doubts(setup.probe)]
        )

    columns = {
        "equilibria": _TABLES["equilibria"].beside(states, "state."),
        "failures": _TABLES["failures"].beside(design.names, "in."),
    }
    values = {
        "state": states,
        "speed": ("fast", "slow"),
        "fate": found.fates,
        "point": _POINTS,
        "source": [source for source, _ in claims],
        "quantity": [quantity for _, quantity in claims],
        "verdict": VERDICTS,
    }
    return plan_for(
        "reduce",
        [setup],
        settings,
        compute,
        evaluations=design.rows,
        unrecorded=paper.hashes if claims else None,
        columns=columns,
        values=values,
    )


def _names(fast: str | Iterable[str]) -> list[str]:
    """A comma inside brackets, as in E[i,1], parts no names."""
    given = list(fast) if isinstance(fast, Iterable) and not isinstance(fast, str) else [fast]
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"fast is {fast!r:.60}. Give the names of the fast states.")
    return [name.strip() for name in re.findall(r"(?:\[[^\[\]]*\]|[^,])+", ",".join(given)) if name.strip()]


def _errors(
    found: Approximation,
    states: list[str],
    baseline: np.ndarray,
    sampled: np.ndarray,
    orders: np.ndarray,
    is_withheld: bool,
) -> pd.DataFrame:
    own = dict(zip(found.measured, baseline, strict=True))
    each = dict(zip(found.measured, np.moveaxis(sampled[: 0 if is_withheld else None], 1, 0), strict=True))
    failed = int(np.isnan(sampled).any(axis=(1, 2)).sum())
    columns = {"state": states, "speed": ["fast" if name in found.fast else "slow" for name in states]}
    numbers: dict[str, Any] = {
        "baseline": own["composite"],
        **own,
        "relative": _relative(own["composite"], own["size"]),
        "relative_q975": quantiles(_relative(each["composite"], each["size"]))["q975"],
        "order": orders,
        "n": len(sampled) - failed,
        "failed": failed,
    }
    for kind, prefix in (("composite", ""), ("outer", "outer_"), ("inner", "inner_")):
        numbers |= {prefix + name: column for name, column in quantiles(each[kind]).items()}
    return pd.DataFrame(columns | {name: numbers[name] for name in _TABLES["errors"].numbers.split()})


def _relative(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(errors == 0, 0, errors / sizes)


def _convergence(
    found: Approximation, states: list[str], axis: Axis | None
) -> tuple[pd.DataFrame, np.ndarray, bool]:
    names = ["parameter", "value", "state", "composite", "outer", "inner", "relative", "note"]
    if not axis:
        return pd.DataFrame(columns=names), np.full(len(states), math.nan), False
    along = found.along(axis)
    each = dict(zip(found.measured, np.moveaxis(along.distances.table, 1, 0), strict=True))
    each["relative"] = _relative(each["composite"], each["size"])
    rows = [
        (
            axis.label,
            value,
            state,
            *(each[name][k, j] for name in names[3:-1]),
            along.distances.reasons.get(k, ""),
        )
        for k, value in enumerate(along.grid)
        for j, state in enumerate(states)
    ]
    return pd.DataFrame(rows, columns=names), along.orders[0], along.is_rising


def _equilibria(found: Approximation) -> tuple[pd.DataFrame, list[str]]:
    pairs, warnings = found.equilibria()
    names = ["equilibrium", "kind", "fate", "full", "reduced", "shift"]
    rows = [{"equilibrium": number, **asdict(pair)} for number, pair in enumerate(pairs, start=1)]
    states = pd.DataFrame([pair.states for pair in pairs])
    return with_columns(pd.DataFrame(rows, columns=names), states, "state."), warnings


def _threshold(found: ComparedR0 | None) -> pd.DataFrame:
    rows = [(_POINTS[0], "", math.nan, found.full[0], found.reduced[0])] if found else []
    if found and found.parameter:
        rows.append((_POINTS[1], found.parameter, found.value, 1.0, found.at_threshold))
    return pd.DataFrame(rows, columns=_TABLES["threshold"].columns)
