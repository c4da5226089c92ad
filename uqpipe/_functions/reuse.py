"""A function's values may rest on anything, so its stored evaluations are checked before they are reused."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from uqpipe._evaluation.contracts import UNSEEN, Team
from uqpipe._evaluation.fan_out import SpotCheck, changed, evaluate_again
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.workers import Workers
from uqpipe._functions.evaluator import FunctionEvaluator
from uqpipe._model import Reuse

_ROWS_PER_CHECK = 8
# Failed rows are tried again and saved so many at a time, which bounds what a crash loses.
_RETRIED_AT_ONCE = 1024
_CURE = "has changed since they were stored, add --force, which computes them all again."


def check_stored(
    stores: Collection[Store],
    team: Team,
    function: FunctionEvaluator,
    fixed: Mapping[str, float],
    workers: Workers,
) -> Reuse:
    with ExitStack() as stack:
        for store in stores:
            stack.enter_context(store.at_full_length())
        told = _checked([store for store in stores if store.filled], team, function, fixed, workers)
    retried = sum(_retry(store, team, function, fixed, workers) for store in stores)
    again = [f"{retried:,} of them had failed, and were tried again."] * bool(retried)
    return Reuse([*told.notices, *again], told.warnings)


def _checked(
    stores: Sequence[Store],
    team: Team,
    function: FunctionEvaluator,
    fixed: Mapping[str, float],
    workers: Workers,
) -> Reuse:
    def discarded(why: str) -> Reuse:
        for store in stores:
            store.clear()
        return Reuse(
            [f"The evaluations in the folder are all computed again, since {function.origin} {why}."]
        )

    if not stores:
        return Reuse()
    sources = frozenset().union(*(store.sources for store in stores))
    if sources - {UNSEEN, *function.data_files.values()}:
        return discarded("read a file for them that has changed, or that it no longer reads")
    if function.witness is None:
        doubt = f"{function.origin} is random, so the evaluations that are reused cannot be checked."
        return Reuse(warnings=[f"{doubt} If a file or a program that it uses {_CURE}"])
    checked = among = broken = 0
    for store in stores:
        spots = SpotCheck.of(store, one_in=_ROWS_PER_CHECK)
        if not spots.among:
            continue
        again = evaluate_again(store, spots.rows, team, fixed, workers)
        # A licence or a server that is missing for a moment must not cost every stored row.
        raised = _raised(again)
        if np.delete(changed(store, spots.rows, again), raised).any():
            return discarded("now gives other values for some of them")
        checked, among, broken = checked + len(spots.rows), among + spots.among, broken + len(raised)
        sources |= again.sources
    if broken:
        doubt = (
            f"{function.origin} now fails on {broken} of the {checked} reused evaluations that were checked."
        )
        return Reuse(warnings=[f"{doubt} If a file or a program that it uses {_CURE}"])
    if UNSEEN in sources and checked < among:
        doubt = (
            f"{function.origin} runs a program or reads data that uqpipe cannot watch for changes, and only "
            f"{checked} of the {among:,} reused evaluations were checked."
        )
        return Reuse(warnings=[f"{doubt} If any of that {_CURE}"])
    return Reuse([f"{checked} of them were computed again as a check, and agree."] * bool(checked))


def _retry(
    store: Store, team: Team, function: FunctionEvaluator, fixed: Mapping[str, float], workers: Workers
) -> int:
    """Evaluate the failed rows again, and count them."""
    with store.at_full_length():
        # A NaN is one of a random function's outcomes, and drawing until there is none would bias the others.
        rows = store.failed_rows() if function.witness else _raised(store)
        for start in range(0, len(rows), _RETRIED_AT_ONCE):
            part = rows[start : start + _RETRIED_AT_ONCE]
            store.amend(part, evaluate_again(store, part, team, fixed, workers))
    return len(rows)


def _raised(store: Store) -> np.ndarray:
    """The rows whose call raised an exception. Any other reason starts with the output's name."""
    rows = [each.row for each in store.failures if not each.reason.startswith(f"{each.output} ")]
    return np.unique(np.array(rows, dtype=int))
