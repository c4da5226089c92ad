"""Evaluates several cases, such as scenarios or the points of a sweep, on the same samples."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uqpipe import _limits
from uqpipe._analysis.responses import TOLERATED_FAILURES
from uqpipe._analysis.uncertainty import quantiles
from uqpipe._commands.plan import Finished, Plan, Work
from uqpipe._commands.setup import Setup
from uqpipe._commands.stores import design_record, failure_reasons, failures_table, open_stores
from uqpipe._evaluation.contracts import Output, Team, repeated
from uqpipe._evaluation.fan_out import fill
from uqpipe._evaluation.store import Store
from uqpipe._inputs.arguments import whole_number
from uqpipe._inputs.designs import Design, make_design
from uqpipe._inputs.designs.design import Unpaired

# From a column for each parameter to the changed ones, each of a shape that broadcasts to (rows, cases).
Changes = Callable[[Mapping[str, np.ndarray]], Mapping[str, np.ndarray]]

_TRIAL_ROWS = 1024
# Values this many tolerances apart cannot be told from each other.
_TIED = 10
# The settings that bear on the statistics and not on the evaluations.
_AFTERWARDS = ("allow_failures", "level", "maximise", "reference")


@dataclass(frozen=True, eq=False)
class CaseDesign(Unpaired):
    """A block is one sample under every case. Block 0 is the baseline, and the rest come from `sample`."""

    kind: str
    names: tuple[str, ...]
    baseline: Mapping[str, float]
    sample: Design | None
    cases: int
    changes: Changes
    notices = ()

    @property
    def blocks(self) -> int:
        return 1 + (self.sample.blocks if self.sample else 0)

    @property
    def block_rows(self) -> int:
        return self.cases

    @property
    def rows(self) -> int:
        return self.blocks * self.cases

    def values(self, start: int, stop: int) -> np.ndarray:
        columns = repeated(self.baseline, stop - start)
        if self.sample and stop > 1:
            drawn = self.sample.values(max(start - 1, 0), stop - 1)
            for name, column in zip(self.sample.names, drawn.T, strict=True):
                columns[name][start == 0 :] = column
        changed = {name: column[:, None] for name, column in columns.items()} | dict(self.changes(columns))
        shape = (stop - start, self.cases)
        return np.column_stack([np.broadcast_to(changed[name], shape).ravel() for name in self.names])


def case_design(
    kind: str,
    setup: Setup,
    changes: Changes,
    *,
    cases: int,
    changed: Collection[str],
    unsampled: Collection[str] = (),
    samples: Any,
    seed: int,
) -> CaseDesign:
    """With no samples, or nothing left to sample, there is only the baseline."""
    count = whole_number("samples", samples, 0, _limits.SAMPLES)
    varied = [row for row in setup.ranges.varied if row.name not in unsampled]
    sample = make_design("lhs", varied, samples=count, seed=seed) if varied and count else None
    names = tuple(dict.fromkeys([*changed, *(sample.names if sample else ())]))
    return CaseDesign(kind, names, setup.ranges.baseline, sample, cases, changes)


@dataclass(frozen=True, eq=False)
class Evaluated:
    """`finish` takes what the statistics add, as `Plan.finished` does."""

    team: Team
    store: Store
    failures: pd.DataFrame
    finish: Callable[..., Finished]

    def read(self, output: Output) -> tuple[np.ndarray, np.ndarray]:
        """The baseline, shape (cases, points), and the samples, shape (samples, cases, points)."""
        design = self.store.design
        values = self.store.read(output, 0, design.blocks).reshape(design.blocks, design.block_rows, -1)
        return values[0], values[1:]


def evaluate_cases(
    plan: Plan[Any], work: Work, setup: Setup, design: CaseDesign, trial: tuple[Team, list[str]], where: str
) -> Evaluated:
    """`trial` is what `Setup.team` gave. `where` names some of the cases in a warning."""
    model, (team, warnings) = setup.model, trial
    # A scenario or an axis can go where the trial samples do not.
    table = design.values(0, min(design.blocks, 1 + _TRIAL_ROWS // design.cases))
    inputs = repeated(design.baseline, len(table)) | dict(zip(design.names, table.T, strict=True))
    team, doubts = model.tried_on(team, inputs, where)
    settings = {key: value for key, value in plan.record.settings.items() if key not in _AFTERWARDS}
    fixed = {name: value for name, value in design.baseline.items() if name not in design.names}
    stores, places, reuse = open_stores(setup, team, {design.kind: design}, settings, fixed, work)
    store, place = stores[design.kind], places[design.kind]
    team = fill(store, team, fixed, work.workers, work.progress)
    failures, counts = failures_table(stores), design_record(store, place, design.blocks - 1)
    told = [*warnings, *doubts, *reuse.warnings]
    if counts.failed:
        told += [f"{counts.failed:,} of {store.rows:,} evaluations failed.", *failure_reasons(failures)]

    def finish(
        tables: Mapping[str, pd.DataFrame],
        *,
        withheld: Sequence[str],
        notices: Iterable[str],
        summary: Iterable[str],
        warnings: Iterable[str] = (),
        unsure: Sequence[str] = (),
    ) -> Finished:
        """`unsure` is what is withheld for some other reason than failed samples."""
        hidden = (
            f"Over {TOLERATED_FAILURES:.0%} of the samples failed for {', '.join(withheld)} in some "
            "rows, whose statistics are left empty. --allow-failures gives those of the other samples."
        )
        return plan.finished(
            tables,
            stores={place: store},
            warnings=[*told, *warnings, *[hidden] * bool(withheld)],
            notices=[*notices, *reuse.notices],
            summary=tuple(summary),
            withheld=[*unsure, *withheld],
            solver=model.solver(team),
            counts={design.kind: counts},
        )

    return Evaluated(team, store, failures, finish)


def too_many_failed(values: np.ndarray) -> np.ndarray:
    """Along the first axis, which is that of the samples."""
    return np.isnan(values).sum(axis=0) > TOLERATED_FAILURES * len(values)


def mean_over(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The mean along the first axis of the values that are counted; NaN where none is."""
    with np.errstate(invalid="ignore"):
        return np.where(counted, values, 0).sum(axis=0) / counted.sum(axis=0)


def statistics(output: Output, values: np.ndarray, hidden: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that both tables have, for each case and time. `hidden` ones keep only their counts."""
    succeeded = ~np.isnan(values)
    mean, count = mean_over(values, succeeded), succeeded.sum(axis=0)
    with np.errstate(all="ignore"):
        sd = np.sqrt(mean_over((values - mean) ** 2, succeeded) * count / (count - 1))
    found = {"mean": mean, "sd": sd, **quantiles(values)}
    found["p_below_1"] = mean_over(values < 1, succeeded & (output.name == "R0"))
    counts = {"n": count, "failed": len(values) - count}
    return {name: np.where(hidden, np.nan, column) for name, column in found.items()} | counts


def compared(
    titles: Sequence[str],
    reference: str,
    output: Output,
    baseline: np.ndarray,
    values: np.ndarray,
    *,
    is_strict: bool,
    is_highest: bool = False,
) -> tuple[pd.DataFrame, bool]:
    """A row for each case and time, and whether any is withheld."""
    place = [titles.index(reference)]
    change = values - values[:, place]
    with np.errstate(all="ignore"):
        relative = np.where(values[:, place] != 0, change / np.abs(values[:, place]), np.nan)
    unpaired = too_many_failed(change) & is_strict
    spread = quantiles(change)
    paired = {f"change_{name}": spread[name] for name in ("median", "q025", "q975")}
    paired["relative_change"] = quantiles(relative)["median"]
    signed = -values if is_highest else values
    # A sample in which any case failed has no best one.
    best = signed.min(axis=1, keepdims=True)
    unranked = too_many_failed(best) & is_strict
    leads = signed <= best + _TIED * (output.atol + output.rtol * np.abs(best))
    shares = leads / np.maximum(leads.sum(axis=1, keepdims=True), 1)
    own = statistics(output, values, too_many_failed(values) & is_strict)
    counts = {name: own.pop(name) for name in ("n", "failed")}
    columns = {
        "scenario": np.array(titles, dtype=object)[:, None],
        "output": output.name,
        "time": output.times or np.nan,
        "baseline": baseline,
        **own,
        "change_baseline": baseline - baseline[place],
        **{name: np.where(unpaired, np.nan, column) for name, column in paired.items()},
        "best": "highest" if is_highest else "lowest",
        "p_best": np.where(unranked, np.nan, mean_over(shares, ~np.isnan(best))),
        **counts,
    }
    table = {name: np.broadcast_to(column, baseline.shape).ravel() for name, column in columns.items()}
    return pd.DataFrame(table), bool(unranked.any())
