"""From an analysis and its evaluations to the data of a run."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from uqpipe._analysis import Analysis
from uqpipe._evaluation.store import Store
from uqpipe._expressions.numeric import take
from uqpipe._inputs.printed import COMPARISON_COLUMNS
from uqpipe._inputs.ranges import Ranges
from uqpipe._results.record import DesignRecord, Record
from uqpipe._results.run_data import RunData

# Enough for a smooth histogram.
_KEPT_SAMPLES = 16_384
_SLAB = 8_192
_FAILURE_COLUMNS = ("design", "row", "outputs", "reason")


def gather(
    record: Record,
    analysis: Analysis,
    stores: Mapping[str, Store],
    *,
    ranges: Ranges | None,
    files: Mapping[str, bytes] | None = None,
    comparison: pd.DataFrame | None = None,
    folders: Mapping[str, str] | None = None,
) -> RunData:
    """`record` gains the counts and warnings of the analysis. `folders` is where each design is stored."""
    counts = {
        kind: DesignRecord(
            samples=store.design.blocks,
            rows=store.rows,
            failed=len({failure.row for failure in store.failures}),
            retried=store.retried,
            reads_outside=bool(store.sources),
            folder=(folders or {}).get(kind, ""),
        )
        for kind, store in stores.items()
    }
    failures = failures_table(stores)
    changes = {
        "counts": counts,
        "withheld": analysis.withheld,
        "warnings": (*record.warnings, *failure_reasons(failures), *analysis.warnings),
        "notices": (
            *record.notices,
            *(notice for store in stores.values() for notice in store.design.notices),
        ),
    }
    return RunData(
        record.model_copy(update=changes).without_folders(),
        ranges,
        files or {},
        analysis.indices,
        analysis.uncertainty,
        pd.DataFrame(columns=list(COMPARISON_COLUMNS)) if comparison is None else comparison,
        failures,
        analysis.convergence,
        analysis.ranking,
        analysis.failure_regions,
        *_plain_sample(stores),
    )


def failures_table(stores: Mapping[str, Store]) -> pd.DataFrame:
    """A row for each failed evaluation and reason, with its inputs."""
    names = next((store.design.names for store in stores.values()), ())
    labels = [f"in.{name}" if name in _FAILURE_COLUMNS else name for name in names]
    parts = []
    for kind, store in stores.items():
        outputs: dict[tuple[int, str], list[str]] = defaultdict(list)
        for failure in store.failures:
            outputs[failure.row, failure.reason].append(failure.output)
        for slab, group in groupby(sorted(outputs), key=lambda key: key[0] // _SLAB):
            keys = list(group)
            table = pd.DataFrame([(kind, row, " ".join(outputs[row, why]), why) for row, why in keys])
            inputs = store.inputs(slab * _SLAB, min((slab + 1) * _SLAB, store.rows))
            values = pd.DataFrame(inputs).iloc[table[1] - slab * _SLAB].reset_index(drop=True)
            parts.append(pd.concat([table, values], axis=1).set_axis([*_FAILURE_COLUMNS, *labels], axis=1))
    return (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*_FAILURE_COLUMNS, *labels])
    )


def failure_reasons(failures: pd.DataFrame) -> Iterator[str]:
    if len(failures):
        # Times and values in a reason differ from row to row.
        kinds = Counter(failures["reason"].str.replace(r" near t = \S+", "", regex=True))
        listed = "; ".join(f"{reason} ({count:,})" for reason, count in kinds.most_common(3))
        listed += "; and others" * (len(kinds) > 3)
        yield f"Why evaluations failed: {listed}. failures.csv lists each one."


def _plain_sample(stores: Mapping[str, Store]) -> Sequence[pd.DataFrame]:
    store = next((stores[kind] for kind in ("lhs", "data", "sobol") if kind in stores), None)
    if store is None:
        return pd.DataFrame(), pd.DataFrame()
    count, step = min(store.design.blocks, _KEPT_SAMPLES), store.design.block_rows
    blocks, rows = count, np.arange(count) * step
    if store.design.kind == "data":  # a table may be sorted, and then its first rows are no sample of it
        blocks, rows = store.rows, np.sort(np.random.default_rng(0).permutation(store.rows)[:count])
    inputs = take(store.inputs(0, blocks * step), rows)
    outputs = {o.name: store.read(o, 0, blocks)[rows, 0] for o in store.outputs if o.times is None}
    return pd.DataFrame(inputs), pd.DataFrame(outputs, index=range(count))
