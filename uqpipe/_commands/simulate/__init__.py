"""The curves at the baseline, as a table and a figure."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike, Times
    from uqpipe._commands.plan import Finished, Plan, Work
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike

# The figure has a solution of its own, since the table's times may step over a peak.
_DRAWN_POINTS = 2_001


@command(
    "simulate",
    tables={"trajectory": Headings(numbers="time")},
    options={
        "end": Option(Kind.NUMBER, "The last time; the model's own by default.", "T"),
        "points": Option(Kind.COUNT, "How many even times; the model's own by default.", "N"),
        "times": Option(Kind.TIMES, "These times, in place of an end and a number of points.", "A,B"),
        "columns": Option(
            Kind.CURVES,
            "Expressions such as I/N, in place of the states; or what the table's columns hold, "
            "such as parameter=Symbol,baseline=2.",
            "A,B",
        ),
        "rtol": Option(Kind.NUMBER, "The solver's relative tolerance, in place of the model's.", "X"),
        "atol": Option(Kind.NUMBER, "The solver's absolute tolerance, in place of the model's.", "X"),
    },
    view=f"{__name__}.view",
    remark="The exit status is 1 if the solution stops early.",
    withheld="The solution stops early; see the warning.",
)
def simulate(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    end: float | str | None = None,
    points: int | None = None,
    times: Times | None = None,
    columns: str | Iterable[str] | ColumnsLike | None = None,
    set: Mapping[str, float | str] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Study]:
    """Solve at the baseline, and draw the curves.

    If the solution stops early, the later rows are NaN and the study's `withheld` names the columns.

    Returns
    -------
    Study
        Its table is `trajectory`, with `time` and then the states or the `columns`.

    Examples
    --------
    >>> study = uqpipe.simulate("sir", end=100, points=11, columns=["I", "S + I"], set={"beta": 0.4})
    >>> list(study.table.columns), len(study.table)
    (['time', 'I', 'S + I'], 11)
    """
    from uqpipe._commands.plan import plan_for
    from uqpipe._commands.setup import prepare, with_curves
    from uqpipe._inputs.roles import split_columns

    curves, roles = split_columns(columns)
    setup = prepare(equations := with_curves(model), ranges, values=set, columns=roles)
    simulation = equations.simulation(
        setup.ranges, end=end, points=points, times=times, columns=curves, rtol=rtol, atol=atol
    )
    is_even, grid, names = times is None, simulation.times, list(simulation.columns)

    def compute(plan: Plan[Study], work: Work) -> Finished:
        simulated = simulation.run()
        span = f"from {grid.min():.6g} to {grid.max():.6g} {setup.model.record.time_unit}".rstrip()
        is_fine = is_even and len(grid) >= _DRAWN_POINTS
        return plan.finished(
            {"trajectory": simulated.table},
            frames={} if is_fine else {"curves": simulation.finely(max(_DRAWN_POINTS, len(grid)))},
            warnings=simulated.warnings,
            withheld=() if simulated.whole else names,
            summary=[f"The table has {len(grid):,} time{'s' * (len(grid) > 1)}, {span}."],
        )

    when = {"end": float(grid[-1]), "points": len(grid)} if is_even else {"times": grid.tolist()}
    settings = when | {"columns": names, "rtol": simulation.tolerance.rtol, "atol": simulation.tolerance.atol}
    return plan_for("simulate", [setup], settings, compute, columns={"trajectory": names})
