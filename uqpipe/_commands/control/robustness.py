"""How each schedule fares over the table's ranges, and which parameters decide that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from uqpipe._analysis.analysis import analyse
from uqpipe._commands.cases import Evaluated, compared
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import Design

# A strategy's lead is the lowest objective of the others, less its own.
QUANTITIES = OBJECTIVE, LEAD = "objective", "lead"


@dataclass(frozen=True, eq=False)
class _Computed:
    """Values that are already there, as the estimators read them."""

    design: Design
    values: Mapping[str, np.ndarray]

    def design_of(self, output: str) -> Design:
        return self.design

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        return self.values[output.name][start:stop, None]


def robustness(
    done: Evaluated,
    sample: Design,
    strategies: Sequence[str],
    reference: str,
    seed: int,
    allow_failures: bool,
) -> tuple[dict[str, pd.DataFrame], bool, list[str]]:
    """The tables, whether too many samples failed, and warnings.

    There are changes only if the `reference` is among the strategies, of which it is then the first.
    """
    outputs = done.team.outputs
    baselines, samples = zip(*map(done.read, outputs), strict=True)
    values = np.concatenate(samples, axis=1)
    table, is_withheld = compared(
        strategies, strategies[0], outputs[0], np.concatenate(baselines), values, is_strict=not allow_failures
    )
    table = table.rename(columns={"scenario": "strategy"}).drop(
        columns=["output", "time", "best", "p_below_1"]
    )
    if reference not in strategies:
        table[[name for name in table if "change" in name]] = np.nan
    columns, labels, described = {}, {}, []
    for k, (name, output) in enumerate(zip(strategies, outputs, strict=True)):
        own, others = values[:, k, 0], np.delete(values[..., 0], k, axis=1)
        error = 2 * output.rtol * np.abs(np.nan_to_num(own)).max()
        for quantity in QUANTITIES[: len(strategies)]:
            title = f"the {quantity} of {name}"
            columns[title], labels[title] = (
                others.min(axis=1) - own if quantity == LEAD else own,
                (name, quantity),
            )
            described.append(replace(output, name=title, reach=None, atol=error * (quantity == LEAD)))
    found = analyse(
        {"lhs": _Computed(sample, columns)},
        described,
        methods=["prcc"],
        seed=seed,
        allow_failures=allow_failures,
    )
    indices = found.indices[["parameter", "value", "low", "high", "p_value", "p_holm", "note"]]
    named = pd.DataFrame([labels[x] for x in found.indices["output"]], columns=["strategy", "quantity"])
    prcc = pd.concat([named, indices.reset_index(drop=True)], axis=1)
    return {"robustness": table, "prcc": prcc}, is_withheld, [] if is_withheld else list(found.warnings)
