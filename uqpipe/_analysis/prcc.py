"""PRCC: the strength and sign of each parameter's monotone effect, with the others held still."""

from dataclasses import replace

import numpy as np

from uqpipe._analysis.cautions import Caution, about
from uqpipe._analysis.estimate import DUMMY, NOISE, ONE_VALUE, OUT_OF_REACH, Estimate, Findings, out_of_reach
from uqpipe._analysis.inputs import Inputs
from uqpipe._analysis.partial_correlation import (
    COLLINEAR_INPUT,
    CONSTANT_INPUT,
    Regressors,
    correlate,
    holm,
    regressors,
)
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.tails import blind_cautions

SPARE_ROWS = 4
_HALVINGS = 4
_SIGNIFICANCE = 0.05
_LEAST_EXPLAINED = 0.5
_UNRESOLVED_SHARE = 0.05
_FEW_ROWS = f"too few rows: PRCC needs {SPARE_ROWS} more than there are inputs"
_INPUT_CAUTIONS = {
    CONSTANT_INPUT: "An input that is constant has no PRCC: {}.",
    COLLINEAR_INPUT: "PRCC cannot tell collinear inputs apart: {}. "
    "Leave one of them out; the PRCC of the other then stands for both.",
}
_FEW_ROWS_CAUTION = f"There are too few rows for the PRCC of {{}}: it needs {SPARE_ROWS} more than inputs."
_UNEXPLAINED = (
    "Monotone trends explain under half of the variation in the ranks of {}. "
    "PRCC cannot see the rest: compare with "
)
_IN_A_DESIGN = "sobol, pawn or delta."
_IN_A_TABLE = "pawn or delta. The rest may also be noise, or due to an input that the table lacks."
_UNRESOLVED = (
    "Many values of {} are below the solver's absolute tolerance, so their order, "
    "on which PRCC rests, is unreliable. Lower atol under [time] in the model file."
)


def prcc(responses: Responses) -> Findings:
    output, tally = responses.output, responses.tally
    columns = np.arange(output.points)
    estimate, explained = _estimate(responses, columns, responses.rows)
    unresolved, one_value = _unresolved(responses), responses.tails.one_value
    is_data = responses.design.kind == "data"
    estimate = (
        estimate.noted(estimate.p_holm >= _SIGNIFICANCE, NOISE)
        .noted(out_of_reach(output, estimate.parameters), OUT_OF_REACH)
        .noted(one_value, ONE_VALUE)
        .noted(unresolved, "many values are below the solver's absolute tolerance")
    )
    estimate = responses.screen(estimate, tally.failed, "rows")
    cautions = [
        Caution(sentence, name)
        for reason, sentence in _INPUT_CAUTIONS.items()
        for name, notes in zip(estimate.parameters, estimate.note, strict=True)
        if reason in notes
    ]
    cautions += about(_FEW_ROWS_CAUTION, output, estimate.note[0] == _FEW_ROWS)
    unexplained = _UNEXPLAINED + (_IN_A_TABLE if is_data else _IN_A_DESIGN)
    cautions += about(unexplained, output, (explained < _LEAST_EXPLAINED) & ~one_value)
    cautions += blind_cautions(output, one_value, is_data=is_data)
    cautions += about(_UNRESOLVED, output, unresolved)
    return Findings([estimate], _convergence(responses), cautions)


def _estimate(responses: Responses, columns: np.ndarray, samples: int) -> tuple[Estimate, np.ndarray]:
    """The PRCCs at some times from the first `samples` rows, and the share of rank variance explained."""
    inputs, kept = responses.inputs, responses.tally.kept
    names = (*responses.design.names, DUMMY)
    value, low, high, p_value = np.full((4, len(names), len(columns)), np.nan)
    reasons = np.full(value.shape, "", dtype=object)
    explained = np.full(len(columns), np.nan)
    for rows, alike in _by_failures(responses, columns, _first_rows(inputs, samples)):
        prepared = _regressors(inputs, rows, complete=len(rows) == samples)
        if prepared is None:
            reasons[:, alike] = _FEW_ROWS
            continue
        reasons[:, alike] = prepared.reasons[:, None]
        for band in responses.bands():
            if len(here := alike[np.isin(columns[alike], band)]):
                found = correlate(prepared, kept[columns[here]].take(rows, axis=1))
                value[:, here], low[:, here], high[:, here] = found.value, found.low, found.high
                p_value[:, here], explained[here] = found.p_value, found.explained
    estimate = Estimate.of(responses.output.name, "prcc", names, responses.times[columns], value)
    estimate = (
        replace(estimate, low=low, high=high, p_value=p_value)
        .undefined(np.isnan(value), "other inputs fix the order of the output entirely")
        .undefined(reasons != "", reasons)
    )
    return replace(estimate, p_holm=holm(np.where(estimate.real, estimate.p_value, np.nan))), explained


def _first_rows(inputs: Inputs, samples: int) -> np.ndarray:
    if inputs.design.kind != "data":
        return np.arange(samples)
    # A table may be sorted, and then its first rows are no sample of it.
    return np.sort(inputs.random("rows").permutation(inputs.design.blocks)[:samples])


def _by_failures(
    responses: Responses, columns: np.ndarray, rows: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of rows that succeeded, with the positions in `columns` of the usable times that share it."""
    groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    for position in np.flatnonzero(responses.usable[columns]):
        failed = np.isnan(responses.tally.kept[columns[position]])
        key = np.packbits(failed).tobytes()
        if key not in groups:
            groups[key] = rows[~failed[rows]], []
        groups[key][1].append(int(position))
    return [(succeeded, np.array(positions)) for succeeded, positions in groups.values()]


def _regressors(inputs: Inputs, rows: np.ndarray, *, complete: bool) -> Regressors | None:
    """The inputs on these rows; None if they are too few."""

    def prepare() -> Regressors | None:
        values = inputs.values[rows].T
        if len(rows) < np.count_nonzero((values != values[:, :1]).any(axis=1)) + SPARE_ROWS:
            return None
        dummy = inputs.random("dummy").random(inputs.design.blocks)[rows]
        return regressors(values, dummy, check_values=inputs.design.kind == "data")

    return inputs.shared(("prcc", len(rows)), prepare) if complete else prepare()


def _unresolved(responses: Responses) -> np.ndarray:
    """For each time, whether many values are too small for the solver to have put them in order."""
    atol = responses.output.atol
    counts = [np.count_nonzero((np.abs(row) < atol) & (row != 0)) for row in responses.tally.kept]
    return responses.usable & (np.array(counts) > _UNRESOLVED_SHARE * responses.rows)


def _convergence(responses: Responses) -> list[tuple[int, Estimate]]:
    """The PRCCs from ever more rows; for a series, at the time when it ranges most widely."""
    if not responses.usable.any():
        return []
    spread = np.where(responses.usable, responses.tally.greatest - responses.tally.least, -1)
    column = np.array([spread.argmax()])
    sizes = [responses.rows >> halvings for halvings in range(_HALVINGS, -1, -1)]
    least = len(responses.design.names) + SPARE_ROWS
    return [(size, _estimate(responses, column, size)[0]) for size in sizes if size >= least]
