"""Learning from a few calls what a function returns, and how it can be called."""

import copy
import math
import time
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import Output, agree
from uqpipe._evaluation.fan_out import usual_size
from uqpipe._expressions.numeric import take
from uqpipe._functions.arraywise import Arraywise, Values, accepts_arrays
from uqpipe._functions.evaluator import FunctionEvaluator, Witness
from uqpipe._functions.program import LoadedFunction, Parcel
from uqpipe._functions.reading import watching
from uqpipe._functions.rowwise import Function, Inputs, Rowwise, UnusableError, read, results, row_count

_AS_A_DICT = 'return {"cases": cases, "prevalence": prevalence}'
_RETURN = f"Return a number, a series, or a dict of them, as in: {_AS_A_DICT}"
_SINGLE_CALLS = 8
# Timings decide only how much is checked and where the work runs, never a value.
_SECONDS_FOR_REPEATS = 1.0
_SECONDS_FOR_A_QUICK_CALL = 0.001


def probed(
    program: LoadedFunction,
    origin: str,
    probe: Inputs,
    wanted: Sequence[str] | None,
    whole: Collection[str],
    arrays: bool,
) -> FunctionEvaluator:
    """`probe` has the baseline first. Its first rows are called up to twice; with `arrays`, all at once."""
    if not probe:
        raise InputError(f"{origin} is given no parameters. Make them its arguments: def f(beta, gamma).")
    wide = {name: np.asarray(column, dtype=float) for name, column in probe.items()}
    probe = take(wide, slice(_SINGLE_CALLS))
    integers, function = tuple(name for name in probe if name in whole), program.function
    with program.modules.importable(), np.errstate(all="ignore"):
        with watching() as reading:
            start = time.perf_counter()
            returned = [_kept(result) for result in results(function, probe, integers)]
            quick = time.perf_counter() - start < _SECONDS_FOR_A_QUICK_CALL * len(returned)
        outputs, warnings = _outputs(returned, wanted, origin)
        rowwise = Rowwise(outputs, integers)
        known = rowwise.gather(iter(returned), len(returned)).values
        scales = {name: usual_size(table) for name, table in known.items()}
        random = _varying(function, rowwise, probe, known, scales)
        if arrays and not random:
            arraywise, quick = _short_cut(function, rowwise, wide, known, scales)
        else:
            arraywise, quick = None, quick and not random and accepts_arrays(function, rowwise, probe)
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
        data_files=reading.data_files(),
        parcel=parcel,
        program=program,
    )


def _short_cut(
    function: Function, rowwise: Rowwise, wide: Inputs, known: Values, scales: dict[str, float]
) -> tuple[Arraywise | None, bool]:
    """The way to call the function on arrays, if there is one, and whether that is quick."""
    seconds: dict[int, float] = {}

    def timed(**arguments: np.ndarray) -> Any:
        start, rows = time.perf_counter(), row_count(arguments)
        result = function(**arguments)
        seconds[rows] = min(time.perf_counter() - start, seconds.get(rows, math.inf))
        return result

    arraywise = Arraywise.tried(timed, rowwise, take(wide, slice(_SINGLE_CALLS)), known, scales)
    if arraywise is None:
        return None, False
    together = seconds[max(seconds)]
    quick = together < _SECONDS_FOR_A_QUICK_CALL
    # Where each row takes its own time, groups save nothing, and testing them would cost hundreds of rows.
    grouped = quick or together < 2 * seconds[1]
    if grouped and row_count(wide) > _SINGLE_CALLS:
        grouped = arraywise.keeps_rows_apart(function, wide)
    return replace(arraywise, grouped=grouped), quick and grouped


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
            hint = f" Name its outputs, as in: {_AS_A_DICT}" if names == ["y"] else did_you_mean(name, names)
            raise InputError(f'{origin} returns no output "{name}", only {", ".join(names)}.{hint}')
        try:
            outputs.append(_output(name, [result[name] for result in named if name in result]))
        except UnusableError as error:
            problems.append(f"{origin}: {'the result' if names == ['y'] else name} {error}.")
    if not outputs or (wanted and problems):
        raise InputError(" ".join([*(problems or [f"{origin} returns an empty dict."]), _RETURN]))
    warnings = [f"{problem} It is left out." for problem in problems]
    for output in outputs:
        if output.times and any(isinstance(result.get(output.name), tuple) for result in named):
            what = "a tuple" if names == ["y"] else f"{output.name} as a tuple"
            warnings.append(
                f"{origin} returns {what}, which is read as a series at the times 0 to {output.points - 1}. "
                f"If its values are different outputs, name each in a dict, as in: {_AS_A_DICT}. "
                "If it is a series, return a list or an array."
            )
    return tuple(outputs), warnings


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


def _finite_count(values: Values, row: int) -> int:
    return sum(int(np.isfinite(table[row]).sum()) for table in values.values())


def _varying(
    function: Function, rowwise: Rowwise, probe: Inputs, known: Values, scales: dict[str, float]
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
