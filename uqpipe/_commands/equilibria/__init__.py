"""The equilibria at the baseline, the bifurcation at R0 = 1, and the diagram along a parameter."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import AXIS, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "equilibria",
    tables={
        "equilibria": Headings("kind stability note", "equilibrium growth reached R0"),
        "eigenvalues": Headings(numbers="equilibrium real imaginary"),
        "bifurcations": Headings("kind parameter direction note", "value R0 a b"),
        "branches": Headings("kind stability parameter", "branch value R0"),
    },
    options={"along": Option(Kind.TEXT, f"Draw the diagram along {AXIS}", "AXIS")},
    view=f"{__name__}.view",
)
def equilibria(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    along: str | None = None,
    set: Mapping[str, float | str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Study]:
    """Find equilibria, their stability and bifurcations.

    It searches for the non-negative equilibria at the baseline, and says whether the bifurcation at R0 = 1 is
    forward or backward.

    Returns
    -------
    Study
        Its tables are `equilibria`, `eigenvalues` and `bifurcations`; `along` adds `branches`, and the folds.

    Examples
    --------
    >>> table = uqpipe.equilibria("malaria-endemic").table
    >>> list(table.query("stability == 'stable'")["kind"])
    ['endemic']
    """
    from uqpipe._commands.equilibria.plan import plan_equilibria
    from uqpipe._commands.setup import prepare

    return plan_equilibria(prepare(model, ranges, values=set, columns=columns), along)
