"""A model with its fast states at their quasi-steady state, and the error of that approximation."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import COMPARISON, FAILURES, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "reduce",
    tables={
        "errors": Headings(
            "state speed",
            "baseline median q975 relative relative_q975 worst_time "
            "outer outer_median outer_q975 inner inner_median inner_q975 order n failed",
            "baseline",
        ),
        "formulas": Headings("name expression"),
        "convergence": Headings("parameter state note", "value composite outer inner relative", "composite"),
        "equilibria": Headings("kind fate full reduced", "equilibrium shift", "fate"),
        "threshold": Headings("point parameter", "value full reduced", "reduced"),
        "comparison": COMPARISON,
        "curves": Headings("state", "time full composite outer inner", "composite"),
        "failures": FAILURES,
    },
    options={
        "fast": Option(
            Kind.NAMES,
            "The fast states. A family's name is all its elements.",
            "A,B",
            example='["iv"]',
            inherits=False,
        ),
        "along": Option(
            Kind.TEXT,
            "Give the error against this small parameter, and its order: NAME, or NAME=LOW:HIGH.",
            "AXIS",
            "Without a span, it goes from a hundredth of its baseline to a hundred times that.",
        ),
        "samples": Option(Kind.COUNT, "Samples of the ranges; 0 for the baseline alone.", "N"),
    },
    view=f"{__name__}.view",
    withheld="The approximation fails in too many samples to give the {}; see failures.csv.",
)
def reduce(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    fast: str | Iterable[str],
    along: str | None = None,
    columns: ColumnsLike | None = None,
    samples: int = 1024,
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
    """Hold fast states at their quasi-steady state, and measure the error.

    The folder gets the reduced model as `reduced.toml`, which every command can run. The error is the largest
    distance, over all times, from the full solution to the composite one: the reduced model's solution plus
    the initial layer. A steady state that does not attract is refused.

    Returns
    -------
    Study
        Its main table is `errors`, with a row for each state. The others are `formulas`, `convergence`,
        `equilibria`, `threshold`, `comparison`, `curves` and `failures`.

    Examples
    --------
    >>> study = uqpipe.reduce("malaria-endemic", fast="iv", samples=0)
    >>> study.table[["state", "baseline"]].round(6).to_numpy().tolist()
    [['sh', 0.000118], ['ih', 0.000118], ['iv', 2e-05]]
    """
    from uqpipe._commands.reduce.plan import plan_reduction
    from uqpipe._commands.setup import as_model, equations, prepare

    full = equations(as_model(model), "A reduction").require_equations("states to reduce")
    setup = prepare(full, ranges, values=set, spread_by=spread, columns=columns)
    return plan_reduction(setup, fast, along, samples, seed, bool(allow_failures))
