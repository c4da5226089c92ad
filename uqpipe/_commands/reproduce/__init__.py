"""Published numbers beside computed ones, for one model or several."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import COMPARISON, command
from uqpipe._commands.record import Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "reproduce",
    tables={"comparison": COMPARISON},
    options={
        "models": Option(
            Kind.MODELS,
            "Built-in names or .toml files; by default, all five papers.",
            "[MODEL]...",
            argument=True,
        ),
    },
    view=f"{__name__}.view",
    remark="The exit status is 0 whatever the verdicts.",
)
def reproduce(
    models: ModelLike | Iterable[ModelLike] | None = None,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Study]:
    """Put published numbers beside computed ones.

    Each [[published]] entry of a model file is computed at the baseline, and judged by its printed digits.

    Returns
    -------
    Study
        Its table is `comparison`, with a row and a `verdict` for each claim.

    Examples
    --------
    >>> table = uqpipe.reproduce("malaria-endemic").table
    >>> set(table.query("source == 'Figure 3'")["verdict"])
    {'reproduced'}
    """
    from uqpipe._commands.reproduce.plan import plan_reproduce

    return plan_reproduce(models, ranges, columns)
