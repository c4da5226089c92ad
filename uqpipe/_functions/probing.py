"""Learning from a few calls what a function returns, and how it can be called."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import Output
from uqpipe._functions.arraywise import Arraywise, Values, agree
from uqpipe._functions.evaluator import FunctionEvaluator, Witness
from uqpipe._functions.program import Parcel, Program
from uqpipe._functions.returned import UnusableError, read
from uqpipe._functions.rowwise import Inputs, Rowwise, results, row_count, take

_RETURN = "Return a number, a series, or a dict of them."
_SINGLE_CALLS = 8
# Timings decide only how much is checked and where the work runs, never a value.
_SECONDS_FOR_REPEATS = 1.0
_SECONDS_FOR_A_QUICK_TRIAL = 0.005


def probed(
    program: Program, origin: str, probe: Inputs, wanted: Sequence[str] | None, whole: Collection[str]
) -> FunctionEvaluator:
    if not probe:
        raise InputError(f"{origin} is given no parameters. Make them its arguments: def f(beta, gamma).")
    wide = {name: np.asarray(column, dtype=float) for name, column in probe.items()}
    probe = take(wide, slice(_SINGLE_CALLS))
    integers, function = tuple(name for name in probe if name in whole), program.function
    with program.modules.importable(), np.errstate(all="ignore"):
        returned = [_kept(result) for result in results(function, probe, integers)]
        outputs, warnings = _outputs(returned, wanted, origin)
        rowwise = Rowwise(outputs, integers)
        known = rowwise.gather(iter(returned), len(returned)).values
        scales = {name: _usual_size(table) for name, table in known.items()}
        random = _varying(function, rowwise, probe, known, scales)
        start = time.perf_counter()
        arraywise = None if random else Arraywise.tried(function, rowwise, probe, known, scales)
        quick = arraywise is not None and time.perf_counter() - start < _SECONDS_FOR_A_QUICK_TRIAL
        if arraywise and row_count(wide) > _SINGLE_CALLS and not arraywise.keeps_rows_apart(function, wide):
            arraywise, quick = None, False
    if random:
        warnings.append(
            f"{origin} gives different values of {', '.join(random)} for the same inputs: it is random, or "
            "remembers earlier calls. The noise inflates total Sobol indices and spoils elasticities, and "
            "the run cannot be repeated. Seed its generator inside the function, or average many runs."
        )
    parcel = Parcel.of(program)
    stays = not any(parcel.openers())
    if stays:
        warnings.append(f"{origin} runs on one core, as it cannot be sent to a worker: {parcel.obstacle}.")
    # Not the baseline, which a function that ignores its arguments would get right.
    last = [max(range(len(returned)), key=lambda row: (_finite_count(known, row), row))]
    return FunctionEvaluator(
        origin,
        tuple(probe),
        rowwise,
        arraywise,
        threaded=quick or stays,
        warnings=tuple(warnings),
        witness=None if random else Witness(take(probe, last), take(known, last), scales),
        parcel=parcel,
        program=program,
    )


def _kept(result: dict | str) -> dict | str:
    """A copy of a result, since a function may fill the same array on each call."""
    if isinstance(result, dict):
        for name, value in result.items():
            with suppress(Exception):
                result[name] = copy.copy(value)
    return result


def _outputs(
    returned: list[dict | str], wanted: Sequence[str] | None, origin: str
) -> tuple[tuple[Output, ...], list[str]]:
    """The outputs, and a warning for each part of the result that cannot be one."""
    named = [result for result in returned if isinstance(result, dict)]
    if not named:
        raise InputError(
            f"{origin} failed at the baseline and at every other point tried: {returned[0]}. "
            "Call it with the baseline values to see the whole error."
        )
    # A function may answer a failure with a bare NaN or None in place of its dict.
    named = [result for result in named if set(result) != {"y"}] or named
    names = list(dict.fromkeys(name for result in named for name in result))
    outputs, problems = [], []
    for name in dict.fromkeys(wanted or names):
        if name not in names:
            raise InputError(
                f'{origin} returns no output "{name}", only {", ".join(names)}.{did_you_mean(name, names)}'
            )
        try:
            outputs.append(_output(name, [result[name] for result in named if name in result]))
        except UnusableError as error:
            problems.append(f"{origin}: {'the result' if names == ['y'] else name} {error}.")
    if not outputs or (wanted and problems):
        raise InputError(" ".join([*(problems or [f"{origin} returns an empty dict."]), _RETURN]))
    return tuple(outputs), [f"{problem} It is left out." for problem in problems]


def _output(name: str, values: list[Any]) -> Output:
    """The output in the form that most calls gave it, since a failing one may stop short."""
    forms: list[tuple[bool, tuple[float, ...] | None]] = []
    errors = []
    for value in values:
        try:
            numbers, at = read(value)
            forms.append((bool(np.isfinite(numbers).any()), None if at is None else tuple(at.tolist())))
        except UnusableError as error:
            errors.append(error)
    if not forms:
        raise errors[0]
    counts = Counter([times for finite, times in forms if finite] or [times for _, times in forms])
    times, count = counts.most_common(1)[0]
    if len(counts) > 2 and 2 * count <= counts.total():
        raise UnusableError("has other times in each call; fix them, as t_eval does for solve_ivp")
    if times and len(times) > _limits.SERIES_POINTS:
        raise UnusableError(f"has {len(times):,} points, and the limit is {_limits.SERIES_POINTS:,}")
    if times and not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise UnusableError("has an index that does not increase, so it cannot be the times")
    single = any(str(getattr(value, "dtype", "")) == "float32" for value in values)
    return Output(name, times, rtol=1e-6) if single else Output(name, times)


def _usual_size(table: np.ndarray) -> float:
    sizes = np.abs(table[np.isfinite(table)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _finite_count(values: Values, row: int) -> int:
    return sum(int(np.isfinite(table[row]).sum()) for table in values.values())


def _varying(
    function: Callable[..., Any], rowwise: Rowwise, probe: Inputs, known: Values, scales: dict[str, float]
) -> list[str]:
    """The outputs that change when a call is repeated."""
    start = time.perf_counter()
    for row in range(row_count(probe)):
        again = rowwise(function, take(probe, [row])).values
        if names := [name for name in known if not agree(again[name], known[name][[row]], scales[name])[0]]:
            return names
        if time.perf_counter() - start > _SECONDS_FOR_REPEATS and _finite_count(known, row):
            break
    return []
