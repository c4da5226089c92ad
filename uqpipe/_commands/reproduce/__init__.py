"""Published numbers beside computed ones, for one model or several."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

from uqpipe._commands.declaring import COMPARISON, command
from uqpipe._commands.record import Kind, Option
from uqpipe._errors import InputError

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Finished, Plan, Work
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "reproduce",
    tables={"comparison": COMPARISON},
    options={
        "models": Option(
            Kind.MODELS,
            "Built-in names or .toml files; by default, all five papers.",
            "MODEL",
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
    import pandas as pd

    from uqpipe._catalogue import papers
    from uqpipe._commands.plan import plan_for
    from uqpipe._commands.setup import Setup, claim_values, equations, prepare
    from uqpipe._inputs.printed import verdicts

    is_one = isinstance(models, str | os.PathLike) or not isinstance(models, Iterable | None)
    named: list[Any] = [models] if is_one else list(cast(Any, models) or ())
    if (ranges is not None or columns is not None) and len(named) != 1:
        raise InputError("A table of ranges belongs to one model. Name exactly one with it.")
    by_name: dict[str, Setup] = {}
    for setup in (prepare(each, ranges, columns=columns) for each in named or papers()):
        if not equations(setup.model, "A comparison with a paper").has_claims:
            raise InputError(
                f"{setup.model.origin} lists no claims. Add one such as\n"
                '    [[published]]\n    source = "Table 2"\n    quantity = "R0"\n    value = "2.99"'
            )
        if by_name.setdefault(setup.name.casefold(), setup).hashes != setup.hashes:
            raise InputError(f"Two different models are called {setup.name}. Rename one of the files.")
    setups = list(by_name.values())

    def compute(plan: Plan[Study], work: Work) -> Finished:
        tables = {each: equations(each.model, "reproduce").comparison(each.ranges) for each in setups}
        summary = [
            f"{setup.model.record.title}: {', '.join(verdicts(table.verdict))}."
            for setup, table in tables.items()
        ]
        return plan.finished({"comparison": pd.concat(tables.values(), ignore_index=True)}, summary=summary)

    values, settings = claim_values(setups), {"models": [setup.name for setup in setups]}
    return plan_for(
        "reproduce", setups, settings, compute, evaluations=len(values["quantity"]), values=values
    )
