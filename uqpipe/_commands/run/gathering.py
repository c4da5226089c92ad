"""From an analysis and its evaluations to the tables of a run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._analysis.analysis import Analysis
from uqpipe._analysis.estimate import DUMMY
from uqpipe._analysis.methods import METHODS
from uqpipe._commands.declaring import FAILURES
from uqpipe._commands.plan import Finished, Plan
from uqpipe._commands.run.options import Options
from uqpipe._commands.stores import design_record, failure_reasons, failures_table
from uqpipe._evaluation.store import Store
from uqpipe._expressions.numeric import take
from uqpipe._inputs.designs import PLAIN_SAMPLES
from uqpipe._inputs.printed import COMPARISON_COLUMNS
from uqpipe._inputs.ranges import Ranges

# Enough for a smooth histogram.
_KEPT_SAMPLES = 16_384


def gather(
    plan: Plan[Any],
    analysis: Analysis,
    stores: Mapping[str, Store],
    places: Mapping[str, str],
    comparison: pd.DataFrame | None = None,
    *,
    short: Mapping[str, Sequence[str]] | None = None,
    warnings: Sequence[str] = (),
    notices: Sequence[str] = (),
    **more: Any,
) -> Finished:
    """For each design, `places` has where it is stored, and `short` the outputs that miss the precision.

    `more` are further fields of the record.
    """
    failures, (inputs, outputs) = failures_table(stores), _plain_sample(stores)
    tables = {
        "indices": analysis.indices,
        "uncertainty": analysis.uncertainty,
        "comparison": pd.DataFrame(columns=list(COMPARISON_COLUMNS)) if comparison is None else comparison,
        "failures": failures,
        "convergence": analysis.convergence,
        "ranking": analysis.ranking,
        "failure_regions": analysis.failure_regions,
    }
    return plan.finished(
        tables,
        frames={"samples": pd.concat([inputs.add_prefix("in."), outputs.add_prefix("out.")], axis=1)},
        stores={places[kind]: store for kind, store in stores.items()},
        warnings=[*warnings, *failure_reasons(failures), *analysis.warnings],
        notices=[*notices, *(notice for store in stores.values() for notice in store.design.notices)],
        counts={
            kind: design_record(
                store,
                places[kind],
                store.design.blocks,
                outputs={x.name: store.design_of(x.name).blocks for x in store.outputs},
                short=(short or {}).get(kind, ()),
            )
            for kind, store in stores.items()
        },
        withheld=analysis.withheld,
        **more,
    )


def vocabulary(
    options: Options, parameters: Sequence[str], ranges: Ranges | None, outputs: Sequence[str] | None
) -> tuple[dict[str, Collection[str]], dict[str, Collection[str]]]:
    """The `columns` and `values` of a plan whose tables are gathered here."""
    groups = [row.group for row in ranges.parameters] if ranges else []
    indices = [index.name for name in options.methods for index in METHODS[name].written]
    values: dict[str, Collection[str]] = {"method": indices, "parameter": [*parameters, *groups, DUMMY]}
    columns = {"failures": FAILURES.beside(parameters, "in."), "ranking": indices}
    return dict(columns), values | ({"output": outputs} if outputs else {})


def _plain_sample(stores: Mapping[str, Store]) -> Sequence[pd.DataFrame]:
    store = next((stores[kind] for kind in PLAIN_SAMPLES if kind in stores), None)
    if store is None:
        return pd.DataFrame(), pd.DataFrame()
    scalars, step = [output for output in store.outputs if output.times is None], store.design.block_rows
    count = min(_KEPT_SAMPLES, store.design.blocks, *(store.design_of(x.name).blocks for x in scalars))
    blocks, rows = count, np.arange(count) * step
    if store.design.kind == "data":  # a table may be sorted, and then its first rows are no sample of it
        blocks, rows = store.rows, np.sort(np.random.default_rng(0).permutation(store.rows)[:count])
    inputs = take(store.inputs(0, blocks * step), rows)
    outputs = {o.name: store.read(o, 0, blocks)[rows, 0] for o in scalars}
    return pd.DataFrame(inputs), pd.DataFrame(outputs, index=range(count))
