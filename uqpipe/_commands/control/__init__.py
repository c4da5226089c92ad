"""The optimal schedules of a model's controls, strategy by strategy."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import COMPARISON, FAILURES, STATISTICS, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "control",
    tables={
        "strategies": Headings(
            "strategy dominance", "objective converged cost averted acer icer dominated", "objective"
        ),
        "controls": Headings("strategy", "time"),
        "arcs": Headings("strategy control kind", "start end"),
        "adjoints": Headings("strategy", "time"),
        "checks": Headings(
            "strategy note", "converged intervals settled resolved pontryagin starts agreeing worse"
        ),
        "comparison": COMPARISON,
        "robustness": Headings(
            "strategy",
            f"{STATISTICS} p_best relative_change change_baseline change_median change_q025 change_q975",
        ),
        "prcc": Headings("strategy quantity parameter note", "value low high p_value p_holm", "value"),
        "failures": FAILURES,
    },
    options={
        "strategies": Option(
            Kind.NAMES,
            "The strategies to compare with none: all, or some such as c1,c1+c2.",
            "all|A,A+B",
            "By default it is the one of all the controls together.",
        ),
        "samples": Option(Kind.COUNT, "Try each schedule on this many samples of the table's ranges.", "N"),
    },
    view=f"{__name__}.view",
    withheld="There is no sure answer for {}; see the warnings.",
)
def control(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    strategies: str | Iterable[str] | None = None,
    samples: int = 0,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Study]:
    """Find the optimal schedules of a model's controls, and compare strategies.

    The model file's [control] gives the bounds and the objective. Each schedule is checked against
    Pontryagin's conditions, and the model is solved again under it. A strategy that has not converged is
    named in the study's `withheld`, with a warning.

    Returns
    -------
    Study
        Its tables are `strategies`, `controls`, `arcs`, `adjoints` and `checks`, and `comparison` if the file
        has claims about strategies. `samples` adds `robustness`, `prcc` and `failures`.

    Examples
    --------
    >>> table = uqpipe.control("malaria-awareness", strategies="c3").table
    >>> print(table.set_index("strategy")["objective"].round(1).to_dict())
    {'none': 3487.9, 'c3': 1210.8}
    """
    from uqpipe._commands.control.plan import plan_control
    from uqpipe._commands.setup import as_model, equations, prepare

    found = equations(as_model(model), "Optimal control").require_controls(set or {})
    setup = prepare(found, ranges, values=set, spread_by=spread, columns=columns)
    return plan_control(setup, strategies, samples, seed, bool(allow_failures))
