"""Outputs along one parameter, or over two, with the others uncertain."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import AXIS, FAILURES, STATISTICS, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "sweep",
    tables={
        "sweep": Headings("output", f"{STATISTICS} p_below_1"),
        "crossings": Headings(
            "criterion parameter holds second_parameter", "level value low high second_value"
        ),
        "failures": FAILURES,
    },
    options={
        "vary": Option(Kind.TEXTS, f"{AXIS} Give two for contours.", "AXIS", example='"beta"'),
        "points": Option(Kind.COUNT, "Points on each axis: 41 on one, or 21 on two.", "N"),
        "samples": Option(
            Kind.COUNT, "Samples at each point: 4096 on one axis, or 256 on two; 0 for none.", "N"
        ),
        "level": Option(Kind.NUMBER, "Report where P(R0 < 1) reaches this.", "P"),
    },
    view=f"{__name__}.view",
)
def sweep(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    vary: str | Iterable[str],
    points: int | None = None,
    samples: int | None = None,
    outputs: str | Iterable[str] | None = None,
    level: float = 0.95,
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
    """Move one parameter or two, and find where R0 crosses 1.

    At each point the other parameters are sampled from their ranges, which costs `samples + 1` evaluations.

    Returns
    -------
    Study
        Its tables are `sweep`, with a row for each point and output, `crossings` and `failures`.

    Examples
    --------
    >>> study = uqpipe.sweep("sir", vary="beta=0.01:0.5", points=11, samples=32, outputs="R0")
    >>> study.summary[0]
    'At the baseline, R0 crosses 1 at beta = ...'
    """
    from uqpipe._commands.setup import prepare
    from uqpipe._commands.sweep.plan import plan_sweep

    setup = prepare(model, ranges, values=set, spread_by=spread, columns=columns)
    return plan_sweep(setup, vary, points, samples, outputs, level, seed, bool(allow_failures))
