"""Computes the claims of each model."""

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from uqpipe._catalogue import papers
from uqpipe._commands.plan import Finished, Plan, Work, plan_for
from uqpipe._commands.setup import Setup, claim_values, equations, prepare
from uqpipe._errors import InputError
from uqpipe._inputs.printed import VERDICTS


def plan_reproduce(models: Any, ranges: Any, columns: object) -> Plan[Any]:
    is_one = isinstance(models, str | os.PathLike) or not isinstance(models, Iterable | None)
    named = [models] if is_one else list(models or ())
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

    def compute(plan: Plan[Any], work: Work) -> Finished:
        tables = {each: equations(each.model, "reproduce").comparison(each.ranges) for each in setups}
        summary = [f"{setup.model.record.title}: {_counted(table)}." for setup, table in tables.items()]
        return plan.finished({"comparison": pd.concat(tables.values(), ignore_index=True)}, summary=summary)

    values, settings = claim_values(setups), {"models": [setup.name for setup in setups]}
    return plan_for(
        "reproduce", setups, settings, compute, evaluations=len(values["quantity"]), values=values
    )


def _counted(table: pd.DataFrame) -> str:
    counts = table["verdict"].value_counts()
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if verdict in counts)
