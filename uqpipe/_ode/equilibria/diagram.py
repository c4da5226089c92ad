"""The branches of equilibria along a parameter, and the points at which their stability changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._ode.equilibria.balance import Balance, Spectrum, on_thresholds, spectrum_at
from uqpipe._ode.equilibria.search import BALANCED, FAR, kind_of, roots_at
from uqpipe._ode.language.definition import Definition

# The span of the parameter counts as this long beside the logs of the states.
_SPAN = 10.0
_MOST_STEPS = 2_000
_CORRECTIONS = 8
# No step is longer than these in: the span, the log of a state, and a state beside its greatest value.
_SPAN_STEP, _LOG_STEP, _STATE_STEP = 0.0125, 0.7, 0.03
_LEAST_COSINE = 0.99
# The parameter has come to rest when it moves by less than this share while the states change e-fold.
_AT_REST = 1e-5
_NEAR = 0.03

# Uneven, so that none falls on a round value at which the model is degenerate.
_SEARCHED_SHARES = (0.503, 0.251, 0.749, 0.0123, 0.124, 0.377, 0.626, 0.873, 0.988)
_BISECTIONS = 44


class _Arc:
    """Follows one curve of equilibria by pseudo-arclength continuation, which goes round folds.

    Its coordinates on one face are the logs of the states that are present, then the parameter in its span.
    """

    def __init__(self, balance: Balance, present: np.ndarray, span: tuple[float, float]) -> None:
        self._balance, self._present, self._span = balance, present, span
        self._unit = (span[1] - span[0]) / _SPAN

    def place(self, point: np.ndarray) -> np.ndarray:
        return np.append(np.log(point[:-1][self._present]), (point[-1] - self._span[0]) / self._unit)

    def point(self, place: np.ndarray) -> np.ndarray:
        states, share = np.zeros(len(self._present)), place[-1] / _SPAN
        states[self._present] = np.exp(place[:-1])
        return np.append(states, self._span[0] * (1 - share) + self._span[1] * share)

    def tangent(self, place: np.ndarray, towards: np.ndarray) -> np.ndarray:
        tangent = np.linalg.svd(np.vstack([self._equations(place)[1], 0 * place]))[2][-1]
        return tangent if tangent @ towards >= 0 else -tangent

    def corrected(self, place: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """The equilibrium on the plane through `place`, if Newton's method comes straight to it."""
        for _ in range(_CORRECTIONS):
            residuals, matrix = self._equations(place)
            if not (np.isfinite(residuals).all() and np.isfinite(matrix).all()):
                return None
            step = np.linalg.lstsq(np.vstack([matrix, normal]), np.append(-residuals, 0), rcond=1e-14)[0]
            if np.abs(step).max() > 1:
                return None
            if np.abs(residuals).max() < BALANCED and np.abs(step).max() < 1e-7:
                return place + step * (normal != 1)
            place = place + step * (normal != 1)
        return None

    def through(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The places along the curve through `start`, and whether it was followed to both of its ends."""
        forwards = self.tangent(start, np.eye(len(start))[-1])
        ahead, is_whole = self._follow(start, forwards)
        if len(ahead) > 1 and ahead[-1] is start:
            return np.array(ahead), True
        behind, is_also_whole = self._follow(start, -forwards)
        return np.array([*behind[:0:-1], *ahead]), is_whole and is_also_whole

    def passes(self, places: np.ndarray, place: np.ndarray) -> bool:
        """Whether the line through `places` comes by `place`."""
        chords = np.diff(places, axis=0, append=places[-1:])
        shares = ((place - places) * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
        nearest = places + np.clip(shares, 0, 1)[:, None] * chords
        return bool(np.linalg.norm(nearest - place, axis=1).min() < _NEAR)

    def is_at_rest(self, place: np.ndarray, tangent: np.ndarray) -> bool:
        size = max(abs(self.point(place)[-1]), 1e-3 * _SPAN * self._unit)
        return bool(abs(tangent[-1]) * self._unit < _AT_REST * size)

    def _follow(self, start: np.ndarray, tangent: np.ndarray) -> tuple[list[np.ndarray], bool]:
        places, tops, length, rests = [start], start[:-1], 0.05, 0
        for _ in range(_MOST_STEPS):
            place = places[-1]
            room = (_SPAN - place[-1] if tangent[-1] > 0 else place[-1]) / max(abs(tangent[-1]), 1e-300)
            # A curve along which the parameter rests is nearing a face or infinity, unless it is on a fold.
            is_lost = (np.abs(place[:-1] - np.log(self._balance.scale)) > np.log(FAR)).any()
            if room < 1e-9 or rests > 3 or is_lost:
                return places, True
            length = min(length, self._longest(place, tangent, tops))
            if length < 1e-9:
                return places, False
            is_last = room <= length
            guess = place + min(length, room) * tangent
            if is_last:
                guess[-1] = _SPAN * (tangent[-1] > 0)
            new = self.corrected(guess, np.eye(len(place))[-1] if is_last else tangent)
            turned = tangent if new is None else self.tangent(new, tangent)
            if new is None or turned @ tangent < _LEAST_COSINE or np.linalg.norm(new - guess) > length / 4:
                length = min(length, room) / 2
                continue
            if len(places) > 8 and self.passes(np.array([place, new]), start):
                return [*places, start], True
            places.append(new)
            rests = (rests + 1) * (self.is_at_rest(new, turned) and length > _STATE_STEP / 2)
            tangent, tops, length = turned, np.maximum(tops, new[:-1]), 1.5 * length
        return places, False

    def _longest(self, place: np.ndarray, tangent: np.ndarray, tops: np.ndarray) -> float:
        rates = np.abs(tangent[:-1]) * np.maximum(1 / _LOG_STEP, np.exp(place[:-1] - tops) / _STATE_STEP)
        return float(1 / rates.max(initial=abs(tangent[-1]) / (_SPAN * _SPAN_STEP)))

    def _equations(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, matrix = (each[0] for each in self._balance.residuals(self.point(place)[None]))
        return residuals, np.column_stack([matrix[:, :-1][:, self._present], self._unit * matrix[:, -1]])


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
    plain = Balance(definition, values, moved, grid)
    every = [plain, *on_thresholds(plain)]
    warnings: list[str] = []
    branches = [branch for balance in every for branch in _branches(balance, span, searched, warnings)]
    branches.sort(key=lambda branch: branch.kind in ("endemic", "interior"))
    return Diagram(plain.names, tuple(branches), tuple(dict.fromkeys(warnings)))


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
            arc, earlier = _Arc(balance, present, span), traced.setdefault(present.tobytes(), [])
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


def _branch(balance: Balance, arc: _Arc, places: np.ndarray) -> Branch:
    points, stability, events = [], [], []
    for place, label, event in _classified(balance, arc, places):
        points.append(balance.shown(arc.point(place)))
        stability.append(label)
        if event:
            events.append(Event(event, points[-1]))
    return Branch(kind_of(balance, points[0]), np.array(points), tuple(stability), tuple(events))


def _classified(balance: Balance, arc: _Arc, places: np.ndarray) -> Iterator[tuple[np.ndarray, str, str]]:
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
