"""Paths to start from, and to go on from on a finer mesh. The ordinary solver gives their states."""

from dataclasses import replace

import numpy as np

from uqpipe._ode.control.collocation import Collocation, Iterate
from uqpipe._ode.control.mesh import FLOW, JOINT, Mesh, first_mesh
from uqpipe._ode.control.pieces import Pieces
from uqpipe._ode.control.problem import NEAR
from uqpipe._ode.control.smoothing import Widths

_RTOL = 1e-6
# Shares of the controls' ranges. All are solved, and the best is a start along with the fixed ones.
_LEVELS = (1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7)
_EDGE = 0.02
# An interval is split while it errs by more than this share of a state, unless that is negligible.
_COARSE, _NEGLIGIBLE = 3e-3, 1e-7
_MOST_SPLITS = 14


def starting_paths(collocation: Collocation, pieces: Pieces, most: int) -> tuple[list[Iterate], np.ndarray]:
    """The best constant, nearly nothing, nearly all, a fall and a rise; and all the objectives seen."""
    problem, free = collocation.problem, collocation.free
    widths = problem.smoothing.none
    mesh = first_mesh(problem, _joints(collocation, widths))
    rise = _EDGE + (1 - 2 * _EDGE) * mesh.times[:, None] / problem.span
    zero = np.clip(-problem.low[free] / (problem.high - problem.low)[free], _LEVELS[0], 1 - _EDGE)
    shapes = [_EDGE, 1 - _EDGE, 1 - rise, rise, zero, *_LEVELS]
    controls = np.array([np.broadcast_to(x, (len(mesh.times), len(free))) for x in shapes])
    stages = pieces.march(mesh, collocation.with_resting(controls), widths, _RTOL)
    paths = [Iterate(collocation, mesh, widths, *each) for each in zip(controls, stages, strict=True)]
    objectives = np.array([path.objective if np.isfinite(path.stages).all() else np.nan for path in paths])
    if not (is_solved := np.isfinite(objectives)).any():
        return [], objectives
    chosen = [4 + int(np.nanargmin(objectives[4:]))] if is_solved[4:].any() else []
    chosen += [k for k in range(4) if is_solved[k]]
    gaps = np.array([collocation.gaps(paths[k]) for k in np.flatnonzero(is_solved)])

    def resolved(widths: Widths) -> list[Iterate]:
        own = stages[chosen]
        if any(widths.values()):
            own = pieces.march(mesh, collocation.with_resting(controls[chosen]), widths, _RTOL)
        starts = (
            Iterate(collocation, mesh, widths, *each) for each in zip(controls[chosen], own, strict=True)
        )
        return [path for start in starts if (path := _resolved(start, pieces, most))]

    found = resolved(widths := problem.smoothing.rounded(gaps, widths))
    # A solution that slides along a threshold, as a stock that has run out does, never passes it.
    if (
        len(found) < len(chosen)
        and (more := problem.smoothing.rounded(gaps, widths, touching=True)) != widths
    ):
        found = resolved(more) or found
    return found, objectives[is_solved]


def seeded(
    collocation: Collocation, pieces: Pieces, mesh: Mesh, controls: np.ndarray, widths: Widths, most: int
) -> Iterate | None:
    controls = controls.clip(1e-9, 1 - 1e-9)
    (stages,) = pieces.march(mesh, collocation.with_resting(controls[None]), widths, _RTOL)
    return _resolved(Iterate(collocation, mesh, widths, controls, stages), pieces, most)


def refined(path: Iterate, pieces: Pieces, parts: np.ndarray, most: int) -> Iterate | None:
    """If the coarse states are too far out for Newton's method, they are solved again from the start."""
    finer = _split(path, pieces, parts)
    return finer.solved() or seeded(path.collocation, pieces, finer.mesh, finer.controls, path.widths, most)


def _resolved(path: Iterate, pieces: Pieces, most: int) -> Iterate | None:
    """From the ordinary solver's states, a mesh on which collocation follows them."""
    for _ in range(_MOST_SPLITS):
        if not np.isfinite(path.stages).all() or len(path.mesh) > most:
            return None
        starts, size = path.collocation.starts(path.stages), path.collocation.size
        errors = (path.inverse[:, -size:] @ path.residuals(starts))[..., 0]
        sizes = np.maximum(abs(starts), abs(path.stages).max(axis=1))
        sizes[:, path.collocation.problem.own :] = sizes.max(axis=0)[path.collocation.problem.own :]
        is_coarse = ~(abs(errors) <= _COARSE * (sizes + _NEGLIGIBLE * sizes.max(axis=0))).all(axis=1)
        if not (is_coarse := is_coarse & (path.mesh.kinds == FLOW)).any():
            if found := path.solved():
                return found
            is_coarse = path.mesh.kinds == FLOW
        path = _split(path, pieces, 1 + 2 * is_coarse)
    return path.solved()


def _split(path: Iterate, pieces: Pieces, parts: np.ndarray) -> Iterate:
    old, collocation = path.mesh, path.collocation
    mesh, parents, along = old.split(parts)
    between = path.controls[parents] + along[:, None] * np.diff(path.controls, axis=0)[parents]
    controls = np.vstack([between, path.controls[-1:]])
    stages, starts = path.stages[parents], collocation.starts(path.stages)[parents]
    full, is_new = collocation.with_resting(controls), np.bincount(parents)[parents] > 1
    if len(later := np.flatnonzero(along > 0)):
        first = np.flatnonzero(along == 0)[parents[later]]
        lengths, ends = mesh.times[later] - mesh.times[first], (full[first], full[later])
        starts[later] = pieces.flow(mesh.times[first], lengths, starts[later], ends, path.widths, _RTOL)[:, 2]
        rows = np.flatnonzero(is_new)
        ends = full[rows], full[rows + 1]
        stages[rows] = pieces.flow(
            mesh.times[rows], mesh.lengths[rows], starts[rows], ends, path.widths, _RTOL
        )
    return replace(path, mesh=mesh, controls=controls, stages=stages)


def _joints(collocation: Collocation, widths: Widths) -> np.ndarray:
    """The breaks at which the rates jump, as they are at a state with no zero in it."""
    problem, breaks = collocation.problem, collocation.problem.breaks
    if not len(breaks):
        return breaks
    initial, shape = problem.initial, (len(breaks), 3, 1)
    stages = np.tile(np.where(initial, initial, 0.1 * abs(initial[initial != 0]).min(initial=1)), shape)
    controls, kinds = np.tile(np.full(len(collocation.free), 0.37), shape), np.full(len(breaks), JOINT)
    meshes = (Mesh(np.append(breaks + x * NEAR * problem.span, problem.span), kinds) for x in (-10, 10))
    before, after = (collocation.rates(0, mesh, widths, stages, controls)[:, 0] for mesh in meshes)
    return breaks[~np.isclose(before, after, rtol=1e-5, atol=0).all(axis=1)]
