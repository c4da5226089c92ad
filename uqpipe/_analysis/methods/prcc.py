"""PRCC: the strength and sign of each parameter's monotone effect, with the others held still."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._analysis.estimate import (
    CONSTANT_INPUT,
    DUMMY,
    NOISE,
    ONE_VALUE,
    Caution,
    Estimate,
    Estimation,
    about,
)
from uqpipe._analysis.methods.efast import EFAST
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.methods.sobol import SOBOL
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.sample import Sample, ranks
from uqpipe._errors import listed

_COLLINEAR_INPUT = "the input is collinear with others"
# Of a unit vector. Swapping one pair among 16 million ranks leaves more than this, and round-off less.
_NOTHING_LEFT = 1e-22
_RANK_TOLERANCE = 1e-10
# Values pass through text, which may keep only six digits.
_VALUE_TOLERANCE = 1e-5
_CACHED_SAMPLES = 1024


@dataclass(frozen=True)
class Regressors:
    """Ranked inputs, ready for any number of outputs. The last input is a dummy, which is no covariate.

    `basis` spans the real inputs. A row of `own` is the part of an input that the other real inputs leave
    unexplained, scaled to length 1. `reasons` says why an input has no such part.
    """

    basis: np.ndarray
    own: np.ndarray
    reasons: np.ndarray


def regressors(inputs: np.ndarray, dummy: np.ndarray, *, check_values: bool) -> Regressors:
    """Prepare `inputs`, shape (inputs, samples). `check_values` also seeks collinearity before ranking."""
    ranked = _standardised(ranks(inputs))
    left, sizes, basis, collinear = _decompose(ranked, _RANK_TOLERANCE)
    if check_values:
        collinear |= _decompose(_standardised(inputs), _VALUE_TOLERANCE)[-1]
    dummy = _standardised(ranks(dummy[None]))
    own = np.vstack([left / sizes @ basis, dummy - dummy @ basis.T @ basis])
    reasons = np.select([~ranked.any(axis=1), collinear], [CONSTANT_INPUT, _COLLINEAR_INPUT], "")
    return Regressors(basis, _unit(own), np.append(reasons, "").astype(object))


def _correlate(inputs: Regressors, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From `outputs`, shape (outputs, samples): the PRCCs, their intervals' ends and their p-values, shape
    (4, inputs, outputs), and the share of each output's rank variance that is explained.

    A PRCC is NaN where other inputs explain all of the order.
    """
    from scipy.special import stdtr, stdtrit

    ranked = _standardised(ranks(outputs))
    residual = ranked - ranked @ inputs.basis.T @ inputs.basis
    unexplained = np.einsum("ij,ij->i", residual, residual)
    shared = inputs.own @ ranked.T
    rest = np.tile(unexplained, (len(shared), 1))
    rest[-1] -= shared[-1] ** 2
    rest[rest < _NOTHING_LEFT] = 0
    shared[(rest == 0) & (shared**2 < _NOTHING_LEFT)] = 0
    # n - 2 - covariates. The covariates are the other real inputs, which for the dummy is all of them.
    freedom = np.full((len(shared), 1), outputs.shape[1] - 1 - len(inputs.basis))
    freedom[-1] -= 1
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.clip(shared / np.sqrt(shared**2 + rest), -1, 1)
        p_value = 2 * stdtr(freedom, -np.abs(shared) * np.sqrt(freedom / rest))
        observed = _observed_variance(inputs.own, _unit(residual), value) * outputs.shape[1] / freedom
        margin = stdtrit(freedom, 0.975) * np.sqrt(np.maximum(observed, (1 + value**2 / 2) / (freedom - 1)))
        z = np.arctanh(value)
    return np.array([value, np.tanh(z - margin), np.tanh(z + margin), p_value]), 1 - unexplained


def _observed_variance(u: np.ndarray, e: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The variance of Fisher's z from its influence function, sqrt(1 - r²)·u·e + r·(u² - e²)/2.

    Residuals of ranks are far from normal, and for strong effects the normal theory is too narrow.
    """
    even, odd, fourth = np.zeros((3, *r.shape))
    for start in range(0, u.shape[1], _CACHED_SAMPLES):
        x, y = u[:, start : start + _CACHED_SAMPLES], e[:, start : start + _CACHED_SAMPLES]
        x2, y2 = x * x, y * y
        even += x2 @ y2.T
        odd += (x2 * x) @ y.T - x @ (y2 * y).T
        fourth += np.einsum("ij,ij->i", x2, x2)[:, None] + np.einsum("ij,ij->i", y2, y2)
    return (1 - 1.5 * r**2) * even + r**2 / 4 * fourth + r * np.sqrt(1 - r**2) * odd


def _holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment within each column. NaNs are not counted as tests."""
    order = np.argsort(p_values, axis=0)
    remaining = np.count_nonzero(~np.isnan(p_values), axis=0) - np.arange(len(p_values))[:, None]
    stepped = np.maximum.accumulate(np.take_along_axis(p_values, order, axis=0) * remaining, axis=0)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=0), axis=0)


def _decompose(rows: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The singular value decomposition without its null part, and which rows depend on the others."""
    squares, left = np.linalg.eigh(rows @ rows.T)
    # For rows that are far from dependent, as a design's are, this is as exact and several times as fast.
    if squares[0] > squares[-1] / 4:
        return left, np.sqrt(squares), (left / np.sqrt(squares)).T @ rows, np.zeros(len(rows), dtype=bool)
    right, sizes, left = np.linalg.svd(rows.T, full_matrices=False)
    kept = sizes > tolerance * sizes[0]
    left = left[kept].T
    return left, sizes[kept], np.ascontiguousarray(right.T[kept]), (left**2).sum(axis=1) < 1 - 1e-6


def _standardised(rows: np.ndarray) -> np.ndarray:
    # Starting from the first value leaves a constant row exactly 0.
    shifted = rows - rows[:, :1]
    return _unit(shifted - shifted.mean(axis=1, keepdims=True))


def _unit(rows: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(lengths > 0, lengths, 1)[:, None]


_SPARE_ROWS = 4
_HALVINGS = 4
_SIGNIFICANCE = 0.05
_LEAST_EXPLAINED = 0.5
_UNRESOLVED_SHARE = 0.05
_FEW_ROWS = f"too few rows: PRCC needs {_SPARE_ROWS} more than there are inputs"
_INPUT_CAUTIONS = {
    CONSTANT_INPUT: "An input that is constant has no PRCC: {}.",
    _COLLINEAR_INPUT: "PRCC cannot tell collinear inputs apart: {}. "
    "Leave one of them out; the PRCC of the other then stands for both.",
}
_FEW_ROWS_CAUTION = f"There are too few rows for the PRCC of {{}}: it needs {_SPARE_ROWS} more than inputs."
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


def _prcc(responses: Responses) -> Estimation:
    output, tally = responses.output, responses.tally
    columns = np.arange(output.points)
    estimate, explained = _estimate(responses, columns, responses.rows)
    unresolved, one_value = _unresolved(responses), responses.tails.one_value
    estimate = (
        estimate.noted(estimate.p_holm >= _SIGNIFICANCE, NOISE)
        .within_reach(output)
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
    unexplained = _UNEXPLAINED + (_IN_A_TABLE if responses.inputs.is_table else _IN_A_DESIGN)
    cautions += about(unexplained, output, (explained < _LEAST_EXPLAINED) & ~one_value)
    cautions += responses.blind_cautions()
    cautions += about(_UNRESOLVED, output, unresolved)
    return Estimation([estimate], _convergence(responses), cautions)


def _estimate(responses: Responses, columns: np.ndarray, samples: int) -> tuple[Estimate, np.ndarray]:
    """The PRCCs at some times from the first `samples` rows, and the share of rank variance explained."""
    inputs, kept = responses.inputs, responses.tally.kept
    names = (*responses.design.names, DUMMY)
    value, low, high, p_value = found = np.full((4, len(names), len(columns)), np.nan)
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
                values = kept[columns[here]].take(rows, axis=1)
                found[:, :, here], explained[here] = _correlate(prepared, values)
    estimate = Estimate.of(responses.output.name, PRCC.main.name, names, responses.times[columns], value)
    estimate = (
        replace(estimate, low=low, high=high, p_value=p_value)
        .undefined(np.isnan(value), "other inputs fix the order of the output entirely")
        .undefined(reasons != "", reasons)
    )
    return replace(estimate, p_holm=_holm(np.where(estimate.real, estimate.p_value, np.nan))), explained


def _first_rows(inputs: Sample, samples: int) -> np.ndarray:
    if not inputs.is_table:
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


def _regressors(inputs: Sample, rows: np.ndarray, *, complete: bool) -> Regressors | None:
    """The inputs on these rows; None if they are too few."""

    def prepare() -> Regressors | None:
        values = inputs.values[rows].T
        if len(rows) < np.count_nonzero((values != values[:, :1]).any(axis=1)) + _SPARE_ROWS:
            return None
        dummy = inputs.random("dummy").random(inputs.design.blocks)[rows]
        return regressors(values, dummy, check_values=inputs.is_table)

    return inputs.shared((PRCC.name, len(rows)), prepare) if complete else prepare()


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
    least = len(responses.design.names) + _SPARE_ROWS
    return [(size, _estimate(responses, column, size)[0]) for size in sizes if size >= least]


NOT_MONOTONE = "not monotone: the total index is large"
_SMALL_PRCC = 0.1
_LARGE_TOTAL = 0.1
_MISSED = "PRCC misses effects that are not monotone: it is near 0, yet the total index is large, for {}."


def _flag_missed_effects(estimates: Sequence[Estimate]) -> tuple[list[Estimate], list[Caution]]:
    """One output's estimates, with a note on each PRCC near 0 whose parameter has a large total index."""
    # Reversed, so that a series' own estimate wins over that of the whole series, which follows it.
    by_method = {estimate.method: estimate for estimate in reversed(estimates)}
    prcc, total = by_method[PRCC.main.name], by_method.get(SOBOL.main.name) or by_method.get(EFAST.main.name)
    if total is None:
        return list(estimates), []
    large = dict(zip(total.parameters, total.low > _LARGE_TOTAL, strict=True))
    missed = np.array([large.get(name, np.zeros(len(prcc.times), dtype=bool)) for name in prcc.parameters])
    missed &= (np.abs(prcc.value) < _SMALL_PRCC) | ((prcc.low < 0) & (prcc.high > 0))
    missed &= np.array([[ONE_VALUE not in note for note in notes] for notes in prcc.note])
    names = [name for name, times in zip(prcc.parameters, missed, strict=True) if times.any()]
    if not names:
        return list(estimates), []
    noted = prcc.noted(missed, NOT_MONOTONE)
    when = "" if missed.any(axis=0).all() else " at some times"
    caution = Caution(_MISSED, prcc.output, listed(names) + when)
    return [noted if estimate is prcc else estimate for estimate in estimates], [caution]


def _describe(usage: Usage) -> Sentences:
    yield from ("PRCCs, or partial rank correlation coefficients", [_MARINO])
    yield f", were computed on {'the table' if usage.on_data else 'the Latin hypercube sample'}, "
    yield "with 95% intervals from Fisher’s transformation and p-values adjusted across parameters by "
    yield from ("Holm’s method", [_HOLM], ". ")


_MARINO = Article(
    "Marino, S. and Hogue, I. B. and Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing "
    "global uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology 254, "
    "178–196. doi:10.1016/j.jtbi.2008.04.011"
)
_HOLM = Article(
    "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65–70."
)
PRCC = Method(
    name="prcc",
    label="PRCC",
    title="PRCC",
    meaning="PRCC is the strength and sign of a monotone effect, allowing for the other parameters.",
    describe=_describe,
    indices=(Index("prcc", "PRCC", "PRCC", signed=True, bounded=True, tested=True),),
    design="lhs",
    estimator=_prcc,
    review=_flag_missed_effects,
    on_data=True,
    least_rows=lambda inputs: inputs + _SPARE_ROWS,
    refinable=True,
    precedence=30,
    mention=10,
    headline=True,
    width=3,
)
