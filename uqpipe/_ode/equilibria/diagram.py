"""The branches of equilibria along a parameter, and the points at which their stability changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._ode.equilibria.arclength import Arc
from uqpipe._ode.equilibria.balance import Balance
from uqpipe._ode.equilibria.search import kind_of, roots_at
from uqpipe._ode.equilibria.sliding import balances
from uqpipe._ode.equilibria.stability import Spectrum, spectrum_at
from uqpipe._ode.language.definition import Definition

# Uneven, so that none falls on a round value at which the model is degenerate.
_SEARCHED_SHARES = (0.503, 0.251, 0.749, 0.0123, 0.124, 0.377, 0.626, 0.873, 0.988)
_BISECTIONS = 44


@dataclass(frozen=True)
class Event:
    """`kind` is fold, Hopf or branch point."""

    kind: str
    point: np.ndarray


@dataclass(frozen=True)
class Branch:
    """Each of `points` holds the states and then the parameter. Those of `events` are among them."""

    kind: str
    points: np.ndarray
    stability: tuple[str, ...]
    events: tuple[Event, ...]


@dataclass(frozen=True)
class Diagram:
    names: tuple[str, ...]
    branches: tuple[Branch, ...]
    warnings: tuple[str, ...]


def trace_branches(
    definition: Definition,
    values: Mapping[str, float],
    moved: Sequence[str],
    span: tuple[float, float],
    hints: Sequence[float] = (),
) -> Diagram:
    """Every branch through an equilibrium found at nine values across `span`, or at those in `hints`."""
    low, high = span
    grid = [low + share * (high - low) for share in _SEARCHED_SHARES]
    searched = [*grid, *(hint for hint in hints if low < hint < high)]
    every = balances(definition, values, moved, grid)
    warnings: list[str] = []
    branches = [branch for balance in every for branch in _branches(balance, span, searched, warnings)]
    branches.sort(key=lambda branch: branch.kind in ("endemic", "interior"))
    return Diagram(every[0].names, tuple(branches), tuple(dict.fromkeys(warnings)))


def _branches(
    balance: Balance, span: tuple[float, float], searched: Sequence[float], warnings: list[str]
) -> list[Branch]:
    traced: dict[bytes, list[np.ndarray]] = {}
    branches = []
    for value in searched if balance.states else ():
        for root in roots_at(balance, value)[0]:
            if root.in_continuum:
                warnings.append("A continuum of equilibria is not a curve, and is left out of the diagram.")
            present = root.point[:-1] > 0
            arc, earlier = Arc(balance, present, span), traced.setdefault(present.tobytes(), [])
            start = arc.place(root.point)
            if root.singular or any(arc.passes(places, start) for places in earlier):
                continue
            if earlier and arc.is_at_rest(start, arc.tangent(start, start)):
                continue  # on the far end of a branch, past where it was worth following
            places, is_whole = arc.through(start)
            earlier.append(places)
            branches.append(_branch(balance, arc, places))
            if not is_whole:
                first, last = branches[-1].points[[0, -1], -1]
                warnings.append(
                    f"A branch could be followed only between {first:.6g} and {last:.6g}. "
                    "A rate may jump, have a kink or be undefined at an end."
                )
    return branches


def _branch(balance: Balance, arc: Arc, places: np.ndarray) -> Branch:
    points, stability, events = [], [], []
    for place, label, event in _classified(balance, arc, places):
        points.append(balance.shown(arc.point(place)))
        stability.append(label)
        if event:
            events.append(Event(event, points[-1]))
    return Branch(kind_of(balance, points[0]), np.array(points), tuple(stability), tuple(events))


def _classified(balance: Balance, arc: Arc, places: np.ndarray) -> Iterator[tuple[np.ndarray, str, str]]:
    """Each place with its stability, and between them each event with its kind."""

    def spectrum(place: np.ndarray) -> Spectrum:
        return spectrum_at(balance, arc.point(place))

    spectra = [spectrum(place) for place in places]
    decided = [each.stability in ("stable", "unstable") for each in spectra]
    # A lone place that falls on an event would hide it.
    kept = [
        k for k in range(len(places)) if not (0 < k < len(places) - 1 and decided[k - 1 : k + 2] == [1, 0, 1])
    ]
    for k, following in zip(kept, [*kept[1:], kept[-1]], strict=True):
        yield places[k], spectra[k].stability, ""
        if not (decided[k] and decided[following]) or spectra[k].growing == spectra[following].growing:
            continue
        before, after = places[k], places[following]
        chord = after - before
        turns = arc.tangent(before, chord)[-1] * arc.tangent(after, chord)[-1] < 0
        for _ in range(_BISECTIONS):
            middle = arc.corrected((before + after) / 2, chord / np.linalg.norm(chord))
            if middle is None:
                break
            is_same = spectrum(middle).growing == spectra[k].growing
            before, after = (middle, after) if is_same else (before, middle)
        # The side on which more eigenvalues grow has the one that crossed as the least of them.
        crossed = max(spectrum(before), spectrum(after), key=lambda each: each.growing)
        is_complex = crossed.eigenvalues[crossed.growing - 1].imag != 0
        yield before, "non-hyperbolic", "fold" if turns else "Hopf" if is_complex else "branch point"
