"""Every method on every output, gathered into tables, with each parameter's rank under each."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import (
    DUMMY,
    NO_INTERVAL,
    Caution,
    Estimate,
    about,
    convergence_frame,
    indices_frame,
    sentences,
)
from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.failures import describe_failures
from uqpipe._analysis.methods import METHODS, by_precedence
from uqpipe._analysis.methods.local import ELASTICITY, Local
from uqpipe._analysis.responses import TOLERATED_FAILURES, tail_cautions
from uqpipe._analysis.uncertainty import uncertainty_frame
from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Evaluations, Output

_WITHHELD = (
    f"The indices of {{}} are withheld, because over {TOLERATED_FAILURES:.0%} of the evaluations failed. "
    "Narrow the ranges or mend the model; --allow-failures gives indices from the rest."
)
_CONSTANT = "No index is defined for {}: no sample varies beyond round-off or solver tolerance."
_CORRELATED = (
    "Some inputs are correlated: {}. PAWN and delta credit an input with the effects of its correlates, even "
    "if it has none of its own. PRCC allows for monotone trends only. To tell them apart, sample them "
    "independently."
)
_PARTLY_CONSTANT = (
    "Some methods have no index for {}: all their samples gave one value, though others did not. "
    "Draw a larger sample, with --samples."
)


@dataclass(frozen=True)
class Analysis:
    """The tables of a run and its warnings.

    `withheld` names the outputs with too many failures for indices. `averaged` names the methods that were
    given the means of a table's rows with equal inputs.
    """

    indices: pd.DataFrame
    uncertainty: pd.DataFrame
    convergence: pd.DataFrame
    ranking: pd.DataFrame
    failure_regions: pd.DataFrame
    warnings: tuple[str, ...]
    withheld: tuple[str, ...]
    notices: tuple[str, ...]
    averaged: tuple[str, ...]


@dataclass(frozen=True)
class _Outcome:
    """What all the designs show of one output."""

    estimates: list[Estimate]
    convergence: list[tuple[int, Estimate]]
    cautions: list[Caution]
    summary: np.ndarray | None
    failed_rows: dict[str, np.ndarray]
    withheld: bool


def analyse(
    evaluations: Mapping[str, Evaluations],
    outputs: Sequence[Output],
    *,
    methods: Sequence[str],
    seed: int,
    allow_failures: bool = False,
) -> Analysis:
    """Apply the methods to evaluations, which are keyed by their kind of design. Each value is read once."""
    return conclude(Examiner(evaluations, methods, seed, allow_failures), outputs)


def conclude(
    examiner: Examiner,
    outputs: Sequence[Output],
    local: Local | None = None,
    baseline: Mapping[str, np.ndarray] | None = None,
    short: Collection[tuple[str, str]] = (),
) -> Analysis:
    """The same for evaluations that may have been examined in part, and with any local indices.

    `short` has each design and output whose sample the user is told elsewhere to be too small.
    """
    kinds = examiner.kinds
    outcomes = {o.name: _outcome(o, examiner, short) for o in outputs}
    repeats, averaged = examiner.repeats, examiner.averaged
    designs = {kind: each.design for kind, each in examiner.evaluations.items()}
    pairs = examiner.correlated()
    indices = indices_frame([estimate for outcome in outcomes.values() for estimate in outcome.estimates])
    if local is not None:
        indices = _with_local(indices, local.indices, list(outcomes))
    regions, warnings = describe_failures(designs, {name: o.failed_rows for name, o in outcomes.items()})
    notices = [repeats.notice(averaged, [name for name in kinds if name not in averaged])] if repeats else []
    if pairs:
        said = warnings if any(METHODS[name].needs_independence for name in kinds) else notices
        said.append(_CORRELATED.format(listed([" with ".join(pair) for pair in pairs])))
    summaries = {name: o.summary for name, o in outcomes.items() if o.summary is not None}
    return Analysis(
        indices=indices,
        uncertainty=uncertainty_frame(outputs, summaries, baseline or (local.baseline if local else {})),
        convergence=convergence_frame(
            [step for outcome in outcomes.values() for step in outcome.convergence]
        ),
        ranking=ranking_frame(indices, {name for design in designs.values() for name in design.names}),
        failure_regions=regions,
        warnings=(*warnings, *sentences(c for outcome in outcomes.values() for c in outcome.cautions)),
        withheld=tuple(name for name, outcome in outcomes.items() if outcome.withheld),
        notices=tuple(notices),
        averaged=averaged,
    )


def _outcome(output: Output, examiner: Examiner, short: Collection[tuple[str, str]]) -> _Outcome:
    seen, kinds = {kind: examiner.examine(kind, output) for kind in examiner.evaluations}, examiner.kinds
    found = {name: seen[kind].estimations[name] for name, kind in kinds.items()}
    analysed = [each for each in seen.values() if each.estimations]
    constant = [each.is_constant for each in analysed]
    cautions = [Caution(_CONSTANT if all(constant) else _PARTLY_CONSTANT, output.name)] * any(constant)
    withheld, least = np.zeros(output.points, dtype=bool), np.full(output.points, np.nan)
    for each in seen.values():
        withheld |= each.withheld & bool(each.estimations)
        least = np.fmin(least, each.least)
    tails = [each.tails for each in seen.values() if each.tails]
    cautions += tail_cautions(output, tails, least, is_data="data" in seen)
    for name, own in found.items():
        cautions += [x for x in own.cautions if not (x.is_on_size and (kinds[name], output.name) in short)]
    estimates = [estimate for each in found.values() for estimate in each.estimates]
    for review in filter(None, (METHODS[name].review for name in kinds)):
        estimates, doubts = review(estimates)
        cautions += doubts
    return _Outcome(
        estimates,
        [step for each in found.values() for step in each.convergence],
        about(_WITHHELD, output, withheld) + cautions,
        next((each.summary for each in seen.values() if each.summary is not None), None),
        {kind: each.failed_rows for kind, each in seen.items()},
        bool(withheld.any()),
    )


def _with_local(indices: pd.DataFrame, local: pd.DataFrame, outputs: list[str]) -> pd.DataFrame:
    """Both tables as one, output by output."""
    local = local[local["output"].isin(outputs)]
    joined = pd.concat([frame for frame in (local, indices) if len(frame)] or [indices], ignore_index=True)
    position = joined["output"].map({name: i for i, name in enumerate(outputs)}).to_numpy()
    return joined.iloc[np.argsort(position, kind="stable")].reset_index(drop=True)


_LEADING = 5
_WIDEST_GAP = 3
# Without intervals, sizes within this share of each other are not told apart.
_CLOSE = 0.05


class _Place(NamedTuple):
    """A rank by size, and the best and worst ranks that the intervals allow."""

    rank: int
    best: int
    worst: int


def ranking_frame(indices: pd.DataFrame, varied: set[str]) -> pd.DataFrame:
    """A row for each output and parameter, with a column of ranks for each method; 1 is the largest in size.

    It covers scalar outputs and whole series. With any parameters in `varied`, only those are ranked locally.
    """
    rows = indices[indices["time"].isna() & indices["value"].notna() & (indices["parameter"] != DUMMY)]
    if varied:
        rows = rows[(rows["method"] != ELASTICITY.name) | rows["parameter"].isin(varied)]
    *overall, local = (method.main.name for method in by_precedence())
    methods = [method for method in (local, *overall) if (indices["method"] == method).any()]
    rows = rows[rows["method"].isin(methods)]
    outputs: dict[str, dict[str, dict[str, _Place]]] = {}
    for (output, method), group in rows.groupby(["output", "method"], sort=False):
        unknown = np.array([NO_INTERVAL in note for note in group["note"]])
        widths = np.where(unknown, np.inf, group["high"] - group["low"])
        places = _places(group["value"].to_numpy(), widths)
        outputs.setdefault(output, {})[method] = dict(zip(group["parameter"], places, strict=True))
    table = [[output, *row] for output, ranked in outputs.items() for row in _rows(ranked, methods)]
    frame = pd.DataFrame(table, columns=["output", "parameter", *methods, "disagree", "note"])
    return frame.astype(dict.fromkeys(methods, "Int64") | {"disagree": bool})


def _rows(ranked: dict[str, dict[str, _Place]], methods: list[str]) -> Iterator[list[object]]:
    local = ranked.get(ELASTICITY.name, {})
    # The local ranking is held against the first that covers most of it. Groups have no local index.
    rivals = [method for method in methods if method in ranked and method != ELASTICITY.name]
    rival = max(rivals, key=lambda method: len(ranked[method].keys() & local.keys()), default=None)
    order = [ranked[method] for method in (rival, *rivals, ELASTICITY.name) if method and method in ranked]
    for name in dict.fromkeys(name for places in order for name in sorted(places, key=places.__getitem__)):
        here, there = local.get(name), ranked[rival].get(name) if rival else None
        note = ""
        if here and there and _disagree(here, there, len(local)):
            note = f"rank {here.rank} at the baseline, but {there.rank} over the ranges ({rival})"
        ranks = [ranked[m][name].rank if name in ranked.get(m, {}) else None for m in methods]
        yield [name, *ranks, bool(note), note]


def _places(value: np.ndarray, widths: np.ndarray) -> list[_Place]:
    size = np.abs(value)
    margin = np.where(np.isnan(widths), _CLOSE * size, widths) / 2
    # Elasticities that are equal in theory differ in their last digits.
    rank = 1 + (size > size[:, None] * (1 + 1e-6)).sum(axis=1)
    beaten_by = size - margin > (size + margin)[:, None]
    best, worst = 1 + beaten_by.sum(axis=1), len(size) - beaten_by.sum(axis=0)
    return list(map(_Place, rank.tolist(), best.tolist(), worst.tolist()))


def _disagree(local: _Place, other: _Place, count: int) -> bool:
    """Whether a parameter that leads in one ranking stands clearly lower in the other."""
    gap = max(local.best - other.worst, other.best - local.worst)
    return min(local.rank, other.rank) <= _LEADING and gap >= min(_WIDEST_GAP, math.ceil(count / 2))
