"""From one path to a local optimum: descend, split the intervals that make the errors, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from uqpipe._ode.control.collocation import Iterate
from uqpipe._ode.control.descent import descend, leap
from uqpipe._ode.control.mesh import FLOW
from uqpipe._ode.control.optimality import Shortfall, shortfall, solver_errors
from uqpipe._ode.control.pieces import Pieces
from uqpipe._ode.control.starts import refined

# The errors that are aimed at from each start, in the end, and in the end if a switch has to be rounded.
ROUGH, FINE, _FINE_IF_ROUNDED = 1e-3, 2e-7, 5e-6
# Shares of a control's size; and of a state's, for one interval.
_CONTROL_ERROR, _STATE_ERROR, _STRICT = 1e-3, 1e-3, 1e-8
# Shares of the span: no interval is split below the first, nor for its controls' shape below the second.
_SHORTEST, _SHARP = 1e-8, 1e-4
_MOST_MESHES, _MOST_PARTS, _MOST_STALLS, _MOST_LEAPS = 40, 6, 3, 60
_NARROWING = 4
# The share of its greatest size down to which a strict refinement follows a state, in case it comes back.
_DEEPEST = 1e-60


@dataclass(frozen=True, eq=False)
class Attempt:
    """A path, the `size` of its objective's terms, and its errors as shares of the `scale`.

    `gap` is that of Pontryagin's principle, `error` is what the ordinary solver shows the collocation to
    make, and `change` is that of the objective since the mesh before.
    """

    path: Iterate
    size: float
    scale: float
    gap: float = np.inf
    error: float = np.inf
    change: float = np.inf

    @property
    def doubt(self) -> float:
        return max(self.gap, self.error, self.change)


@dataclass(frozen=True, eq=False)
class Refinement:
    """`spread` is how much the objective differs among the starts. `most` limits the intervals.

    The adjoints weigh a state's error to first order only, and that is 0 for the timing of an epidemic which
    a schedule just contains. A refinement that `is_strict` holds each state to its own size at each time,
    as does any that rounds a switch.
    """

    pieces: Pieces
    spread: float
    least_size: float
    most: int
    is_strict: bool = False

    def weighed(self, path: Iterate) -> Attempt:
        """Errors count against the objective, or what the controls can change of it if that is less.

        Rounding sets a limit where its terms nearly cancel, or where an upper bound would make it 0.
        """
        pressed = -1e-6 * path.gradient[path.controls > 1 - 1e-6].sum()
        size = max(size_of(path), pressed, self.least_size, 1e-300)
        return Attempt(path, size, float(np.clip(min(self.spread, abs(path.objective)), 1e-3 * size, size)))

    def improved(self, path: Iterate, aim: float, barrier: float) -> Attempt:
        """The surest of the meshes that it goes through. The first `barrier` is a share of the scale."""
        smoothing, is_fine = path.collocation.problem.smoothing, aim < ROUGH
        attempts, stalls = [self.weighed(path)], 0
        for number in range(_MOST_MESHES):
            is_rounded, last = any(path.widths.values()), attempts[-1]
            aim = max(aim, _FINE_IF_ROUNDED * is_rounded)
            attempt, short, has_arrived = self._descended(path, aim, barrier)
            if attempt.gap > max(aim, last.gap / 2) or (attempt.gap > 10 * ROUGH and not number):
                attempt, short, has_arrived = self._leapt(attempt, short, has_arrived, aim)
            parts, effects = self._parts(attempt, short, aim)
            path, error = attempt.path, effects.sum()
            change = abs(path.objective - last.path.objective) / attempt.scale if number else np.inf
            # As a width narrows its error falls in proportion, so under half of the last fall is left.
            change /= 2 if is_rounded else 1
            attempts.append(attempt := replace(attempt, error=error, change=change))
            widths = {name: width / (_NARROWING if is_fine else 1) for name, width in path.widths.items()}
            widths = dict(smoothing.rounded(path.collocation.gaps(path)[None], widths))
            is_ready = (parts == 1).all() and all((widths[x] > 0) == (path.widths[x] > 0) for x in widths)
            if is_ready and has_arrived and (change < 5 * aim or not is_fine):
                return attempt
            is_stuck = attempt.gap > max(aim, last.gap / 1.5, 10 * change)
            stalls += is_stuck or not has_arrived
            if is_ready and not is_rounded:  # to show that the objective has settled
                errors = short.gaps / attempt.scale + effects
                parts += errors >= errors.mean()
            if stalls > _MOST_STALLS or parts.sum() > self.most:
                break
            if not (finer := refined(replace(path, widths=widths), self.pieces, parts, self.most)):
                break
            expected = attempt.gap + error + (change / 10 if is_rounded and number else 0)
            path, barrier = finer, min(expected, 0.1) / 10
        return min(reversed(attempts[1:]), key=lambda each: each.doubt if is_fine else each.error > 1)

    def _descended(self, path: Iterate, aim: float, barrier: float) -> tuple[Attempt, Shortfall, bool]:
        """An objective that falls by orders of magnitude takes the barrier down with it."""
        least, attempt = aim * (1e-3 if aim < ROUGH else 1e-2), self.weighed(path)
        while True:
            scale = attempt.scale
            path, has_arrived = descend(path, max(barrier, least) * scale, least * scale, attempt.size)
            attempt, barrier = self.weighed(path), 0.01
            if not attempt.scale < scale / 10:
                short = shortfall(path, aim * attempt.scale / 10)
                # Adjoints that have overflowed prove nothing.
                is_known = np.isfinite(path.gradient).all() and np.isfinite(attempt.scale)
                gap = short.gaps.sum() / attempt.scale if is_known else np.inf
                return replace(attempt, gap=gap), short, has_arrived

    def _leapt(
        self, attempt: Attempt, short: Shortfall, has_arrived: bool, aim: float
    ) -> tuple[Attempt, Shortfall, bool]:
        path = attempt.path
        for _ in range(_MOST_LEAPS):
            if not (found := leap(path, short.best, short.rates, aim * attempt.scale / 100)):
                break
            path, short = found, shortfall(found, np.inf)
        return (attempt, short, has_arrived) if path is attempt.path else self._descended(path, aim, 0)

    def _parts(self, attempt: Attempt, short: Shortfall, aim: float) -> tuple[np.ndarray, np.ndarray]:
        """Into how many each interval should be split, and the error that each makes in the objective."""
        path, mesh, is_fine = attempt.path, attempt.path.mesh, aim < ROUGH
        is_strict = self.is_strict or (is_fine and any(path.widths.values()))
        errors = solver_errors(path, self.pieces, 1e-10 if is_strict else 1e-9 if is_fine else 1e-6)
        effects = np.nan_to_num(abs((errors * path.adjoints[1:]).sum(axis=1)) / attempt.scale, nan=1)
        heights, lengths = abs(path.stages).max(axis=(0, 1)) + 1e-300, mesh.lengths / mesh.times[-1]
        allowed = _STATE_ERROR * heights
        if is_strict:
            is_own = np.arange(len(heights)) < path.collocation.problem.own
            sizes = abs(path.stages).max(axis=1) + heights * (_DEEPEST if self.is_strict else _STRICT)
            allowed = np.where(is_own, _STRICT * sizes + 1e-300, allowed)
        wanted = [np.nan_to_num(abs(errors) / allowed).max(axis=1) ** (1 / 5)]
        for each, order in ((short.gaps / attempt.scale, 4), (effects, 5)):
            if each.sum() > aim:
                # The fewest intervals that share the aim out, for an error of that order in their length.
                roots = np.minimum(each, 1) ** (1 / (order + 1))
                wanted += [roots * (roots.sum() / aim) ** (1 / order), 2.0 * (each > each.max() / 2)]
        if is_fine:
            sizes = control_sizes(path)
            is_steep = (abs(np.diff(path.controls, axis=0)) > 0.3 * sizes).any(axis=1)
            # Where a control leaves its bound, its miss falls only in proportion to the length.
            shaped = (short.misses / sizes).max(axis=1) / _CONTROL_ERROR
            shaped = np.where(shaped > 1, 1.5 * shaped, 1)
            wanted.append(np.minimum(np.where(is_steep, np.inf, shaped), lengths / _SHARP))
        parts = np.ceil(np.nan_to_num(np.max(wanted, axis=0), nan=2)).clip(1, _MOST_PARTS)
        return np.where((mesh.kinds == FLOW) & (lengths > _SHORTEST), parts, 1), effects


def size_of(path: Iterate) -> float:
    """That of the terms of the objective, before any of them cancel."""
    own, slopes, last = path.collocation.problem.own, path.adjoints[-1], path.stages[-1, 2]
    travelled = abs(np.diff(path.stages[:, 2, own:], axis=0, prepend=0)).sum(axis=0)
    return max(abs(path.objective), float(abs(slopes) @ np.append(abs(last[:own]), travelled)))


def control_sizes(path: Iterate) -> np.ndarray:
    """As shares of their ranges, which may be far wider than what is used."""
    problem, free = path.collocation.problem, path.collocation.free
    zero = -problem.low[free] / (problem.high - problem.low)[free]
    return abs(path.controls - zero).max(axis=0).clip(1e-9, 1)
