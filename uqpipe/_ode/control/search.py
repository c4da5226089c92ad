"""The search for one strategy's optimum: every start on coarse meshes, and the promising on fine ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._ode.control.collocation import Collocation, Iterate
from uqpipe._ode.control.pieces import Pieces
from uqpipe._ode.control.refinement import FINE, ROUGH, Attempt, Refinement, control_sizes, size_of
from uqpipe._ode.control.starts import seeded, starting_paths

_MOST_INTERVALS, _MOST_NUMBERS = 6_000, 60_000_000
# Two paths are one optimum if their controls differ by less than this on average.
_SAME = 0.05
# Shares of the scale: a start that ends so much higher is given up, and optima that differ by less are tied.
_HOPELESS, _TIED = 5e-3, 2e-5
# An objective that falls to this share of its size at the starts is 0.
_NOTHING = 1e-24


@dataclass(frozen=True, eq=False)
class Optimum:
    """Of the `starts`, `agreeing` led to it, and `worse` to other local optima."""

    best: Attempt
    starts: int
    agreeing: int
    worse: int
    refinement: Refinement

    def stricter(self) -> "Optimum":
        refinement = replace(self.refinement, is_strict=True)
        return replace(self, best=refinement.improved(self.best.path, FINE, ROUGH / 100))


def search(collocation: Collocation, pieces: Pieces, smaller: Sequence[Iterate] = ()) -> Optimum | None:
    """None if no start can be solved. A `smaller` strategy's path is a further start, if it does better."""
    most = min(_MOST_INTERVALS, _MOST_NUMBERS // (3 * collocation.size) ** 2)
    paths, objectives = starting_paths(collocation, pieces, most)
    if not paths:
        return None
    refinement = Refinement(pieces, float(np.ptp(objectives)), _NOTHING * min(map(size_of, paths)), most)
    kinds: list[list[Attempt]] = []
    for each in sorted((refinement.improved(path, ROUGH, 0.01) for path in paths), key=_at_worst):
        if kind := next((kind for kind in kinds if _are_alike(kind[0], each)), None):
            kind.append(each)
        else:
            kinds.append([each])
    limit = _at_worst(kinds[0][0]) + _HOPELESS * kinds[0][0].scale
    ends = [
        x if x.path.objective > limit else refinement.improved(x.path, FINE, ROUGH / 10) for x, *_ in kinds
    ]
    counts, best = list(map(len, kinds)), min(ends, key=_at_worst)
    known = min(smaller, key=lambda path: path.objective, default=best.path)
    if known.objective < best.path.objective - _TIED * best.scale:
        controls = known.collocation.with_resting(known.controls)[:, collocation.free]
        if path := seeded(collocation, pieces, known.mesh, controls, best.path.widths, most):
            ends, counts = [*ends, refinement.improved(path, FINE, ROUGH / 100)], [*counts, 1]
            best = min(ends, key=_at_worst)
    tied = [x for x in ends if x.path.objective <= best.path.objective + _TIED * best.scale]
    best = min(tied, key=lambda each: each.doubt)
    agreeing = sum(count for x, count in zip(ends, counts, strict=True) if x in tied)
    worse = sum(count for x, count in zip(ends, counts, strict=True) if x not in tied and x.gap < 10 * ROUGH)
    return Optimum(best, sum(counts), agreeing, worse, refinement)


def _at_worst(attempt: Attempt) -> float:
    return attempt.path.objective + attempt.scale * attempt.error


def _are_alike(first: Attempt, second: Attempt) -> bool:
    a, b = first.path, second.path
    other = np.column_stack([np.interp(a.mesh.times, b.mesh.times, column) for column in b.controls.T])
    distance = a.mesh.shares @ abs(a.controls - other) / np.maximum(control_sizes(a), 1e-3)
    return bool(distance.max() < _SAME and abs(a.objective - b.objective) < _HOPELESS * first.scale)
