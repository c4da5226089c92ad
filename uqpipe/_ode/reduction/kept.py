"""Whether the reduced model has the full one's equilibria, their stability, and its threshold R0 = 1."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import symbol, symbols_in
from uqpipe._expressions.numeric import Formula, take
from uqpipe._ode.equilibria.search import Equilibrium, find_equilibria
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import has_delay
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction.reduction import Reduction

FATES = ("kept", "stability changed", "moved", "lost", "found in one")
_SAME = 1e-6
# A periodic R0 takes many solves.
_TRIAL_ROWS = 32
_NUDGE, _SECANTS = 0.01, 20

_R0 = Callable[[Mapping[str, np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Counterparts:
    """An equilibrium of either model, and its stability in each; empty in one that does not have it.

    `shift` is the largest change in a state, as a share of that state.
    """

    kind: str
    fate: str
    full: str
    reduced: str
    shift: float
    states: Mapping[str, float]


def why_no_equilibria(reduction: Reduction) -> str:
    system = reduction.full.system
    if system.is_forced or reduction.full.period:
        return "has events" if system.events else "depends on t"
    return "has a delay" * has_delay(system.rates.values())


def compared_equilibria(
    reduction: Reduction, values: Mapping[str, float]
) -> tuple[list[Counterparts], list[str]]:
    """With the warnings of the two searches. One is lost if it lies on another branch of the fast states.

    Any other balances the rates of both models, so only a search or a conserved total can leave it unmatched.
    """
    ours, theirs = (find_equilibria(each, values) for each in (reduction.full, reduction.reduced))
    parameters, initial = values_of(repeated(values))[0], reduction.full.system.initial
    start = dict(zip(initial, Formula(list(initial.values())).table(parameters, 1).T, strict=True))
    steady, names = Formula(list(reduction.steady.values())), [state.value for state in reduction.fast]
    least = 1e-9 * max(float(np.abs(x).max()) for x in start.values()) or 1e-9

    def on_branch(point: Equilibrium) -> dict[str, float]:
        # A state that only counts is left out of the search, and no rate depends on it.
        states = {symbol(name): np.array([value]) for name, value in point.states.items()}
        return point.states | dict(zip(names, steady.table(parameters | start | states, 1)[0], strict=True))

    def shift(first: Mapping[str, float], second: Mapping[str, float]) -> float:
        pairs = [(x, second[name]) for name, x in first.items() if name in second]
        return float(np.max([abs(a - b) / max(abs(a), abs(b), least) for a, b in pairs], initial=0))

    def distance(own: Equilibrium, other: Equilibrium) -> float:
        if own.in_continuum and other.in_continuum and own.kind == other.kind:
            return 0.0
        found = shift(own.states, on_branch(other))
        return found if found < _SAME or own.kind == other.kind else math.inf

    held = [i for i, own in enumerate(ours.equilibria) if shift(own.states, on_branch(own)) <= _SAME]
    pairs = [(distance(ours.equilibria[i], x), i, j) for i in held for j, x in enumerate(theirs.equilibria)]
    matched, spare = {}, dict(enumerate(theirs.equilibria))
    for gap, i, j in sorted(pair for pair in pairs if math.isfinite(pair[0])):
        if i not in matched and j in spare:
            matched[i] = gap * (gap > _SAME), spare.pop(j).stability
    rows = []
    for i, own in enumerate(ours.equilibria):
        gap, other = matched.get(i, (math.nan, ""))
        found = "stability changed" if other != own.stability else "moved" if gap else "kept"
        fate = found if other else "found in one" if i in held else "lost"
        rows.append(Counterparts(own.kind, fate, own.stability, other, gap, own.states))
    rows += [
        Counterparts(x.kind, "found in one", "", x.stability, math.nan, on_branch(x)) for x in spare.values()
    ]
    return rows, list(dict.fromkeys([*ours.warnings, *theirs.warnings]))


@dataclass(frozen=True)
class ComparedR0:
    """R0 of the `full` and the `reduced` model on trial rows, of which the first is the baseline.

    Where the `parameter` has this `value`, the full model's R0 is 1 and the reduced one's is `at_threshold`.
    """

    full: np.ndarray
    reduced: np.ndarray
    parameter: str = ""
    value: float = math.nan
    at_threshold: float = math.nan


def compared_thresholds(reduction: Reduction, probe: Mapping[str, np.ndarray]) -> ComparedR0 | None:
    """None unless both models have an R0."""
    derived, baseline = reduction.full.next_generation, reduction.baseline
    if not derived or not reduction.reduced.next_generation:
        return None
    full, reduced = _r0(reduction.full), _r0(reduction.reduced)
    rows = take(probe, slice(_TRIAL_ROWS))
    found = full(rows), reduced(rows)
    infecting = {node.value for node in symbols_in(derived.arrivals)}
    names = [name for name in reduction.reduced.uses if baseline.get(name, 0) > 0]
    for name in _by_effect(full, baseline, names, infecting):
        if math.isfinite(value := _threshold(full, baseline, name)):
            return ComparedR0(*found, name, value, reduced(repeated({**baseline, name: value})).item())
    return ComparedR0(*found)


def _r0(definition: Definition) -> _R0:
    team = equation_team(definition, ["R0"])
    return lambda inputs: team(inputs).values["R0"][:, 0]


def _by_effect(
    r0: _R0, baseline: Mapping[str, float], names: Sequence[str], infecting: set[str]
) -> list[str]:
    """The two that raise R0 most among the `infecting`, and the one that lowers it most."""
    inputs = repeated(baseline, len(names) + 1)
    for row, name in enumerate(names, start=1):
        inputs[name][row] *= 1 + _NUDGE
    own, *others = r0(inputs)
    rises = {
        name: round((other / own - 1) / _NUDGE, 3)
        for name, other in zip(names, others, strict=True)
        if own > 0
    }
    ranked = sorted((name for name in rises if abs(rises[name]) > 0), key=lambda name: -rises[name])
    return list(dict.fromkeys([*[name for name in ranked if name in infecting][:2], *ranked[-1:]]))


def _threshold(r0: _R0, baseline: Mapping[str, float], name: str) -> float:
    """By secants in the logs, in which R0 is most often a straight line; NaN if they do not find it."""

    def height(place: float) -> float:
        value = r0(repeated({**baseline, name: math.exp(place)})).item()
        return math.log(value) if value > 0 else math.nan

    last = math.log(baseline[name])
    place, before = last + _NUDGE, height(last)
    for _ in range(_SECANTS):
        if abs(now := height(place)) < _SAME / 10:
            return math.exp(place)
        if not abs(now - before) > 0:
            break
        step = min(max(now * (last - place) / (now - before), -5), 5)
        last, before, place = place, now, place + step
    return math.nan
