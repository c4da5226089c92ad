"""What PAWN and delta share: both compare distributions, on any sample, one slow time point at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uqpipe._analysis.estimate import (
    CONSTANT_INPUT,
    CORRELATED,
    DUMMY,
    ONE_VALUE,
    Caution,
    Estimate,
    Estimation,
    about,
)
from uqpipe._analysis.methods.record import Index, Method
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.sample import ranks, untied
from uqpipe._errors import listed

# From inputs (samples, inputs), an output (samples,) and a generator to one index an input.
Statistic = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]

_MOST_TIMES = 6
_LEAST_ROWS = 50
_MOST_ROWS = 32_768
_DUMMIES = 20
_THINNED = f"PAWN and delta are slow, so they cover only {_MOST_TIMES} evenly spread times of {{}}."
_SUBSAMPLED = f"PAWN and delta are slow, so they use only {_MOST_ROWS} rows of {{}}, taken at random."
_FEW_ROWS = f"There are too few rows for PAWN or delta of {{}}: they need {_LEAST_ROWS}."
_FINER = "its effect is finer than the slices"
_TOO_FINE = (
    "PAWN and delta understate effects that rise and fall within a slice of the range, as in {}. "
    "Rely on Sobol indices for those."
)
# An effect is too fine if it explains this share of the variance of the ranks, and slices miss most of it.
_LARGE_EFFECT = 0.1
_SLICES = 10


def given_data_method(index: Index, statistic: Statistic, **fields: Any) -> Method:
    """The record of a method that has one index, and its name. `fields` are its words and its places."""
    return Method(
        name=index.name,
        indices=(index,),
        design="lhs",
        estimator=lambda responses: _compare_distributions(responses, index.name, statistic),
        on_data=True,
        least_rows=lambda _: _LEAST_ROWS,
        needs_independence=True,
        by_salib=True,
        has_dummy_floor=lambda _: True,
        width=1,
        **fields,
    )


def _compare_distributions(responses: Responses, method: str, statistic: Statistic) -> Estimation:
    output, names = responses.output, (*responses.design.names, DUMMY)
    columns, cautions = np.arange(output.points), []
    if output.points > _MOST_TIMES:
        usable = np.flatnonzero(responses.usable) if responses.usable.any() else columns
        columns = np.unique(usable[np.linspace(0, len(usable) - 1, _MOST_TIMES).round().astype(int)])
        cautions.append(Caution(_THINNED, output.name))
    if responses.rows > _MOST_ROWS:
        cautions.append(Caution(_SUBSAMPLED, output.name))
    few = responses.rows - responses.tally.failed < _LEAST_ROWS
    value, margin = np.full((2, len(names), len(columns)), np.nan)
    too_fine = np.zeros(value.shape, dtype=bool)
    for position in np.flatnonzero((responses.usable & ~few)[columns]):
        found = _at_time(responses, columns[position], method, statistic)
        value[:, position], margin[-1, position], too_fine[:-1, position] = found
    correlated = {name for pair in responses.inputs.correlated for name in pair}
    one_value = responses.tails.one_value
    too_fine &= ~one_value[columns]
    estimate = (
        Estimate.of(output.name, method, names, responses.times[columns], value, margin)
        .undefined(np.isnan(value), CONSTANT_INPUT)
        .undefined(few[columns], f"too few rows: {method} needs {_LEAST_ROWS}")
        .above_dummy()
        .within_reach(output)
        .noted(np.array([[name in correlated] for name in names]), CORRELATED)
        .noted(too_fine, _FINER)
        .noted(one_value[columns], ONE_VALUE)
    )
    estimate = responses.screen(estimate, responses.tally.failed[columns], "rows", columns)
    if missed := [name for name, times in zip(names, too_fine, strict=True) if times.any()]:
        cautions.append(Caution(_TOO_FINE, output.name, f"of {listed(missed)}"))
    cautions += responses.blind_cautions()
    return Estimation([estimate], cautions=cautions + about(_FEW_ROWS, output, few & responses.usable))


def _at_time(
    responses: Responses, time: int, method: str, statistic: Statistic
) -> tuple[np.ndarray, float, np.ndarray]:
    """The inputs' indices and the dummy's, how far a dummy's may stray, and which effects are too fine."""
    from scipy.special import stdtrit

    inputs, random = responses.inputs, responses.inputs.random(method)
    rows = np.flatnonzero(~np.isnan(responses.tally.kept[time]))
    if len(rows) > _MOST_ROWS:
        rows = random.choice(rows, _MOST_ROWS, replace=False)
    x, y = inputs.values[rows], responses.tally.kept[time, rows]
    ranked = np.column_stack([untied(column, random) for column in x.T])
    found = statistic(ranked.astype(float), y, random)

    def floor() -> np.ndarray:
        noise = inputs.random("dummies")
        return statistic(noise.random((len(rows), _DUMMIES)), np.sort(y), noise)

    # Both indices see only the order of the output, so without ties its size alone sets the floor.
    dummies = floor() if len(np.unique(y)) < len(y) else inputs.shared((method, len(y)), floor)
    margin = stdtrit(_DUMMIES - 1, 0.975) * dummies.std(ddof=1) * np.sqrt(1 + 1 / _DUMMIES)
    return (
        np.append(np.where(np.ptp(x, axis=0) > 0, found, np.nan), dummies.mean()),
        margin,
        _too_fine(ranked, y),
    )


def _too_fine(ranked: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each input, whether neighbours in it have far more alike outputs than members of one slice have."""
    scores = ranks(y[None])[0]
    scores = (scores - scores.mean()) / (scores.std() or 1)
    ordered = scores[ranked.argsort(axis=0)]
    neighbours = (ordered[1:] * ordered[:-1]).mean(axis=0)
    slices = np.mean([part.mean(axis=0) ** 2 for part in np.array_split(ordered, _SLICES)], axis=0)
    # By chance, the correlation of neighbours has a standard deviation of 1/sqrt(n).
    return neighbours - 3 * slices > max(_LARGE_EFFECT, 5 / np.sqrt(len(y)))
