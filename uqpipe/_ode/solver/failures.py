"""Why a solution stopped short, or a measure of it is undefined, in the model's own terms."""

from collections.abc import Sequence

import numpy as np

from uqpipe._expressions.graph import Node
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._expressions.undefined import causes
from uqpipe._ode.language.system import TIME, Measure, System

BAD_START = "an initial value is not a finite number"
BLOW_UP = "the solution blows up"
OUT_OF_STEPS = "the solver runs out of steps"
NO_STEP = "the solver's step shrinks to nothing"
BAD_RATE = "a rate is not a finite number"

# Steps stop just short of where a rate is undefined, so it is also tried these shares of the span further on.
_AHEAD = (0, 1e-12, 1e-9, 1e-6)


def has_blown_up(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For states along the last axis, at the start and where the solver gave up."""
    return np.abs(last).max(axis=-1, initial=0) > 1e6 * np.abs(first).max(axis=-1, initial=1)


def why_stopped(system: System, ends: Values, out_of_steps: np.ndarray) -> list[str]:
    """A reason for each row of `ends`, which has the parameters and the last states and time."""
    rows, states, rates = len(out_of_steps), system.states, list(system.rates.values())
    initial = list(system.initial.values())
    first, last = (Formula(part).table(ends, rows) for part in (initial, states))
    slopes = Formula(rates).table(ends, rows)
    with np.errstate(all="ignore"):
        fastest = np.nan_to_num(np.abs(slopes / last)).argmax(axis=1) if states else None
    reasons = [
        NO_STEP + (f", as equations.{states[fastest[row]].value} is singular" if fastest is not None else "")
        for row in range(rows)
    ]
    for share in reversed(_AHEAD if states else ()):
        ahead = last + share * system.end * np.nan_to_num(slopes)
        point = {**ends, **dict(zip(states, ahead.T, strict=True)), TIME: ends[TIME] + share * system.end}
        for row, (k, cause) in causes(rates, point, rows).items():
            reasons[row] = f"{BAD_RATE}: equations.{states[k].value} {cause},"
    for row in np.flatnonzero(out_of_steps).tolist():
        reasons[row] = OUT_OF_STEPS
    for row in np.flatnonzero(has_blown_up(first, last)).tolist():
        reasons[row] = BLOW_UP
    reasons = [f"{reason} near t = {time:.4g}" for reason, time in zip(reasons, ends[TIME], strict=True)]
    found = causes(initial, ends, rows) if states else {}
    for row in np.flatnonzero(~np.isfinite(first).all(axis=1)).tolist():
        k, cause = found.get(row, (int(np.argmin(np.isfinite(first[row]))), "is given no number"))
        reasons[row] = f"{BAD_START}: initial.{states[k].value} {cause}"
    return reasons


def why_undefined(system: System, measure: Measure, ends: Values, rows: Sequence[int]) -> dict[int, str]:
    """For rows whose solution went all the way. Each reason reads on from the name of an output."""
    ends, count = take(ends, list(rows)), len(rows)
    start: dict[Node, np.ndarray] = {**ends, TIME: np.zeros(count)}
    start |= zip(system.states, Formula(list(system.initial.values())).table(ends, count).T, strict=True)
    reasons = ["is not a finite number at some time, as with 0/0 or the log of 0"] * count
    for point, when in ((ends, "by the end"), (start, "at t = 0"))[:: -1 if measure.kind == "at" else 1]:
        for row, (_, cause) in causes([measure.expression], point, count).items():
            reasons[row] = cause if measure.kind == "at" else f"{cause}, {when}"
    times = Formula([measure.time]).table(ends, count)[:, 0]
    for row in np.flatnonzero(times > system.end).tolist():
        reasons[row] = f"asks at() for a time past time.end = {system.end:g}, so raise time.end"
    for row in np.flatnonzero(~(times >= 0)).tolist():
        reasons[row] = "asks at() for a time that is not 0 or later"
    return dict(zip(rows, reasons, strict=True))
