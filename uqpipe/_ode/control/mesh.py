"""The intervals of a collocation. The controls are straight lines between their ends.

An interval has three stages, by the Radau IIA rule, of which the last is its end. A jump is an interval of no
length, whose last stage adds a change that is taken at its first.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from uqpipe._ode.control.problem import NEAR, ControlProblem

POINTS = np.array([(4 - sqrt(6)) / 10, (4 + sqrt(6)) / 10, 1])
# Row i integrates the polynomial through the three points from 0 to point i.
_RADAU = (POINTS[:, None] ** [1, 2, 3] / [1, 2, 3]) @ np.linalg.inv(POINTS[:, None] ** [0, 1, 2])
_JUMP = np.array([[0, 0, 0], [0, 0, 0], [1.0, 0, 0]])
# The kinds of interval besides the problem's jumps, which count from 0. At a joint only the controls jump.
FLOW, JOINT = -1, -2
_FIRST_INTERVALS, _MOST_FIRST_INTERVALS = 24, 1000


@dataclass(frozen=True, eq=False)
class Mesh:
    times: np.ndarray
    kinds: np.ndarray

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.times)

    @cached_property
    def tableaux(self) -> np.ndarray:
        """For each interval, the weights of the stages' rates in each stage."""
        return self.lengths[:, None, None] * _RADAU + (self.kinds >= 0)[:, None, None] * _JUMP

    @cached_property
    def stage_times(self) -> np.ndarray:
        """An interval ends just before any jump in its data, and a jump comes just after."""
        near = NEAR * self.times[-1]
        after = np.where(self.kinds[:, None] == FLOW, (self.lengths - near)[:, None] * POINTS, near)
        return self.times[:-1, None] + after

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the span that the controls at each time stand for."""
        return np.convolve(self.lengths, [0.5, 0.5]) / self.times[-1]

    @cached_property
    def by_jump(self) -> dict[int, np.ndarray]:
        return {kind: np.flatnonzero(self.kinds == kind) for kind in np.unique(self.kinds[self.kinds >= 0])}

    def at_stages(self, controls: np.ndarray) -> np.ndarray:
        """From shape (times, controls) to (intervals, 3, controls)."""
        return controls[:-1, None] * (1 - POINTS[:, None]) + controls[1:, None] * POINTS[:, None]

    def split(self, parts: np.ndarray) -> tuple["Mesh", np.ndarray, np.ndarray]:
        """With each interval in equal parts; also each part's parent, and how far along that it starts."""
        parts = np.where(self.kinds == FLOW, parts, 1).astype(int)
        parents = np.repeat(np.arange(len(self)), parts)
        along = (np.arange(len(parents)) - (np.cumsum(parts) - parts)[parents]) / parts[parents]
        times = np.append(self.times[parents] + along * self.lengths[parents], self.times[-1])
        return Mesh(times, self.kinds[parents]), parents, along


def first_mesh(problem: ControlProblem, joints: np.ndarray) -> Mesh:
    """Even between the breaks and the jumps. `joints` are the breaks at which the controls may jump."""
    span = problem.span
    marks = [(time, kind) for kind, jump in enumerate(problem.jumps) for time in jump.times.clip(0, span)]
    marks += [(time, JOINT) for time in joints] + [(time, FLOW) for time in (*problem.breaks, 0.0, span)]
    groups: dict[float, list[int]] = {}
    last = 0.0
    for time, kind in sorted(marks):
        is_end = span - time < 100 * NEAR * span
        last = span if is_end else last if time - last < 100 * NEAR * span else time
        groups.setdefault(last, []).append(kind)
    times, kinds = [], []
    for time, found in groups.items():
        own = sorted(kind for kind in found if kind >= 0) or [JOINT] * bool(
            JOINT in found and 0 < time < span
        )
        times += [time] * (len(own) + 1)
        kinds += [*own, FLOW]
    mesh = Mesh(np.array(times), np.array(kinds[:-1]))
    count = min(max(_FIRST_INTERVALS, ceil(span / (problem.max_step or span))), _MOST_FIRST_INTERVALS)
    return mesh.split(np.ceil(mesh.lengths * count / span - 1e-6).clip(1))[0]
