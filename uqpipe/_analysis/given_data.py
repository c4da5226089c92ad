"""What PAWN and delta share: both compare distributions, on any sample, one slow time point at a time."""

from collections.abc import Callable

import numpy as np

from uqpipe._analysis.cautions import Caution, about
from uqpipe._analysis.estimate import DUMMY, OUT_OF_REACH, Estimate, Findings, out_of_reach
from uqpipe._analysis.partial_correlation import CONSTANT_INPUT
from uqpipe._analysis.responses import Responses

# From inputs (samples, inputs), an output (samples,) and a generator to one index an input.
Index = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]

_MOST_TIMES = 6
_LEAST_ROWS = 50
_MOST_ROWS = 32_768
_DUMMIES = 20
_THINNED = f"PAWN and delta are slow, so they cover only {_MOST_TIMES} evenly spread times of {{}}."
_SUBSAMPLED = f"PAWN and delta are slow, so they use only {_MOST_ROWS} rows of {{}}, taken at random."
_FEW_ROWS = f"There are too few rows for PAWN or delta of {{}}: they need {_LEAST_ROWS}."


def untied(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Ranks from 0, with ties broken at random. Broken by position, they would echo a table's sorting."""
    return np.lexsort((random.random(len(values)), values)).argsort()


def compare_distributions(responses: Responses, method: str, index: Index) -> Findings:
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
    for position in np.flatnonzero((responses.usable & ~few)[columns]):
        value[:, position], margin[-1, position] = _at_time(responses, columns[position], method, index)
    estimate = (
        Estimate.of(output.name, method, names, responses.times[columns], value, margin)
        .undefined(np.isnan(value), CONSTANT_INPUT)
        .undefined(few[columns], f"too few rows: {method} needs {_LEAST_ROWS}")
        .above_dummy()
        .noted(out_of_reach(output, names), OUT_OF_REACH)
    )
    estimate = responses.screen(estimate, responses.tally.failed[columns], "rows", columns)
    return Findings([estimate], cautions=cautions + about(_FEW_ROWS, output, few & responses.usable))


def _at_time(responses: Responses, time: int, method: str, index: Index) -> tuple[np.ndarray, float]:
    """Each input's index and then the dummy's, and how far a dummy's may stray from that."""
    from scipy.special import stdtrit

    inputs, random = responses.inputs, responses.inputs.random(method)
    rows = np.flatnonzero(~np.isnan(responses.tally.kept[time]))
    if len(rows) > _MOST_ROWS:
        rows = random.choice(rows, _MOST_ROWS, replace=False)
    x, y = inputs.values[rows], responses.tally.kept[time, rows]
    found = index(np.column_stack([untied(column, random) for column in x.T]).astype(float), y, random)

    def floor() -> np.ndarray:
        noise = inputs.random("dummies")
        return index(noise.random((len(rows), _DUMMIES)), np.sort(y), noise)

    # Both indices see only the order of the output, so without ties its size alone sets the floor.
    dummies = floor() if len(np.unique(y)) < len(y) else inputs.shared((method, len(y)), floor)
    margin = stdtrit(_DUMMIES - 1, 0.975) * dummies.std(ddof=1) * np.sqrt(1 + 1 / _DUMMIES)
    return np.append(np.where(np.ptp(x, axis=0) > 0, found, np.nan), dummies.mean()), margin
