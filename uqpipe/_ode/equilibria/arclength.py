"""Follows one curve of equilibria by pseudo-arclength continuation, which goes round folds."""

import numpy as np

from uqpipe._ode.equilibria.balance import Balance
from uqpipe._ode.equilibria.newton import BALANCED, FAR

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


class Arc:
    """Coordinates on one face: the logs of the states that are present, then the parameter in its span."""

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
