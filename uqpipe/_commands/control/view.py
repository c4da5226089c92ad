"""Strategies side by side: their tables, and Pontryagin's conditions."""

import pandas as pd

from uqpipe._commands.control.figures import drawings as drawings
from uqpipe._commands.control.sentences import strongest
from uqpipe._ode.model import Listing
from uqpipe._report.claims import claims_brief
from uqpipe._report.numbers import Brief, Briefs, intervals, left_out, number
from uqpipe._results.data import ResultData

_MOST_OUTPUTS = 4
_EFFECTS = {"cost": "cost", "averted": "averted", "acer": "ACER", "icer": "ICER"}
_RATIOS = (
    "ACER is the added cost for each unit of harm that is averted, against no control. ICER is the same "
    "against the strategy before it on the frontier."
)
_CHECKS = (
    "The errors are shares of the objective: its change at the last refinement, its change when the model is "
    "solved again, and what Pontryagin’s conditions leave to gain."
)


def listings(data: ResultData) -> list[Listing]:
    return data.own.equations.conditions() if data.own.equations else []


def brief(data: ResultData) -> Briefs:
    model, table = data.own.equations, data.tables["strategies"]
    assert model
    caveat = [model.control_caveat] * bool(model.control_caveat)
    names = [
        x + " (not converged)" * (not y) for x, y in zip(table["strategy"], table["converged"], strict=True)
    ]
    outputs = [x for x in table if x.removeprefix("out.") in model.outputs and f"out.{x}" not in table]
    shown = {x: _texts(table[x], ".6g") for x in ("objective", *outputs[:_MOST_OUTPUTS])}
    effects = {y: _texts(table[x], ".5g") for x, y in _EFFECTS.items() if x in table and x not in outputs}
    is_ranked = "ICER" in effects
    yield Brief.of("Strategies", {"strategy": names} | shown | ({} if is_ranked else effects))
    yield from (*left_out(outputs, shown), *caveat)
    if is_ranked:
        columns = {"strategy": names, **effects, "dominance": list(table["dominance"])}
        order = table["averted"].sort_values(kind="stable").index
        yield Brief.of(
            "Cost-effectiveness", {x: [y[k] for k in order] for x, y in columns.items()}, ["dominance"]
        )
        yield from (_RATIOS, *caveat)
    if "robustness" in data.tables:
        yield _over_the_ranges(data.tables["robustness"], data.tables["prcc"])
        yield from caveat
    if len(checks := data.tables["checks"]):
        columns = {
            "strategy": list(checks["strategy"]),
            "converged": ["yes" if each else "no" for each in checks["converged"]],
            "intervals": _texts(checks["intervals"], ".0f"),
            "refined": _texts(checks["settled"], ".0e"),
            "solved again": _texts(checks["resolved"], ".0e"),
            "Pontryagin": _texts(checks["pontryagin"], ".0e"),
            "starts that agree": [f"{row.agreeing} of {row.starts}" for row in checks.itertuples()],
        }
        yield from (Brief.of("Checks of each optimum", columns), _CHECKS)
    if len(claims := data.tables.get("comparison", ())):
        yield from claims_brief(claims, model.strategy_caveat)


def _over_the_ranges(table: pd.DataFrame, prcc: pd.DataFrame) -> Brief:
    def leading(strategy: str, quantity: str) -> str:
        rows = strongest(prcc, strategy, quantity).head(2)
        return ", ".join(f"{row.parameter} {row.value:+.2f}" for row in rows.itertuples())

    columns = {
        "strategy": list(table["strategy"]),
        "median": _texts(table["median"], ".4g"),
        "95% interval": intervals(table["q025"], table["q975"]),
        "P(best)": _texts(table["p_best"], ".3f"),
        **{f"PRCC of {x}": [leading(name, x) for name in table["strategy"]] for x in ("objective", "lead")},
    }
    return Brief.of("The objective under each schedule, over the ranges", columns, list(columns)[-2:])


def _texts(column: pd.Series, spec: str) -> list[str]:
    return [number(value, spec) for value in column]
