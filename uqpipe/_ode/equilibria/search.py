"""A search for all non-negative equilibria, on each face of the orthant that can hold one.

A face is the set of states above 0.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import symbols_in
from uqpipe._ode.equilibria.balance import Balance, Sliding, on_thresholds, spectrum_at
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import TIME
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.solver.steady import SteadyStates

_STARTS = 96
_MOST_FACES = 256
# The search is thinned when its starts, times the square of the states, would pass this.
_MOST_NUMBERS = 500_000
# Round-off scatters a multiple root, or that of a very stiff model, by less than this share.
_SAME = 1e-4

_TRIALS = 6

BALANCED = 1e-11
_ITERATIONS = 60
_LONGEST_STEP = 3.0
_LAST_STEP = 1e-7
# A state this many times greater or smaller than the initial ones is on its way to infinity or to 0.
FAR = 1e22
_SINGULAR = 1e-12


@dataclass(frozen=True)
class Root:
    """`point` holds the states and then the moved value."""

    point: np.ndarray
    singular: bool
    in_continuum: bool


@dataclass(frozen=True)
class Equilibrium:
    """`reached` says that the solution from the initial state settles here, where that was asked."""

    states: dict[str, float]
    kind: str
    stability: str
    eigenvalues: np.ndarray
    in_continuum: bool
    reached: bool
    on_threshold: bool


@dataclass(frozen=True)
class Equilibria:
    equilibria: tuple[Equilibrium, ...]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]


def find_equilibria(
    definition: Definition, values: Mapping[str, float], *, follow: bool = False
) -> Equilibria:
    """`follow` also solves from the initial state, to see which equilibrium that leads to."""
    balance = Balance(definition, values)
    warnings, notices = [], list(_conventions(balance))
    if TIME in symbols_in(definition.system.rates.values()):
        warnings.append(
            "The equations depend on t, so these are the equilibria of the system frozen at "
            f"t = {definition.system.start:g}."
        )
    if not balance.states:
        return Equilibria((), tuple(warnings), tuple(notices))
    settled = _settled(definition, values, balance) if follow else None
    roots, is_thinned = roots_at(balance, 0.0, [] if settled is None else [settled])
    if is_thinned:
        warnings.append(
            "So many sets of states can vanish that not all were searched. Equilibria may be missing."
        )
    if any(root.in_continuum for root in roots):
        notices.append("Some equilibria form a continuum, for which one of its points stands.")
    found = [_described(balance, root, settled) for root in roots]
    for sliding in (slidings := list(on_thresholds(balance))):
        hints = [] if settled is None else [np.insert(settled, -1, balance.scale)]
        found += [_described(sliding, root, settled) for root in roots_at(sliding, 0.0, hints)[0]]
    if slidings and settled is not None and not any(each.reached or each.in_continuum for each in found):
        warnings.append(
            "From the initial state the solution settles where the search found no equilibrium, perhaps on "
            "several thresholds at once. The output steady(x) gives that state."
        )
    return Equilibria(tuple(found), tuple(warnings), tuple(notices))


def _described(balance: Balance, root: Root, settled: np.ndarray | None) -> Equilibrium:
    spectrum, point = spectrum_at(balance, root.point, singular=root.singular), balance.shown(root.point)
    return Equilibrium(
        dict(zip(balance.names, point[:-1].tolist(), strict=True)),
        kind_of(balance, point),
        spectrum.stability,
        spectrum.eigenvalues,
        root.in_continuum,
        settled is not None and bool(_coincide(balance, point, settled, loosely=True)),
        isinstance(balance, Sliding),
    )


def kind_of(balance: Balance, point: np.ndarray) -> str:
    if balance.infected.any():
        return "endemic" if point[np.flatnonzero(balance.infected)].any() else "disease-free"
    return "interior" if point[:-1].all() else "boundary"


def roots_at(balance: Balance, value: float, hints: Sequence[np.ndarray] = ()) -> tuple[list[Root], bool]:
    """The distinct equilibria with the least infected first, and whether faces had to be left out."""
    most = max(16, min(_MOST_FACES, _MOST_NUMBERS // (2 * len(balance.states) ** 2)))
    faces, is_thinned = _viable_faces(balance, value, most)
    points, found = converge(balance, np.vstack([*hints, _starts(balance, faces, value)]))
    points = points[found]
    if isinstance(balance, Sliding) and len(points):  # a share of 0, or any share, makes no new equilibrium
        points = points[(points[:, -2] > 0) & ~_is_singular(balance, points)]
    if not len(points):
        return [], is_thinned
    singular = _is_singular(balance, points)
    by_face: dict[bytes, list[tuple[np.ndarray, bool]]] = {}
    # Lower faces come first, so that a root which is only creeping up on one of theirs gives way to it.
    left = np.argsort(np.count_nonzero(points[:, :-1], axis=1), kind="stable")
    while len(left):
        point = points[left[0]]
        by_face.setdefault((point[:-1] > 0).tobytes(), []).append((point, bool(singular[left[0]])))
        left = left[~_coincide(balance, points[left], point, loosely=singular[left, None])]
    roots = []
    for members in by_face.values():
        loose = [point for point, flag in members if flag]
        if len(loose) > 2:
            roots.append(Root(loose[0], singular=True, in_continuum=True))
        roots += [
            Root(point, flag, in_continuum=False) for point, flag in members if not flag or len(loose) <= 2
        ]
    roots.sort(key=lambda root: (root.point[:-1][balance.infected].sum(), root.point.sum()))
    return roots, is_thinned


def _coincide(
    balance: Balance, points: np.ndarray, other: np.ndarray, *, loosely: np.ndarray | bool
) -> np.ndarray:
    slack = _SAME * np.abs(other) + loosely * 1e-8 * balance.scale
    return (np.abs(points - other) <= slack).all(axis=-1)


def _starts(balance: Balance, faces: Sequence[np.ndarray], value: float) -> np.ndarray:
    """On each face the initial state, then points over many orders of size and levels of infection."""
    size, random = len(balance.states), np.random.default_rng(1)
    count = max(16, min(_STARTS, _MOST_NUMBERS // (len(faces) * size**2)))
    initial = np.nan_to_num(balance.initial(value))
    typical = np.where(initial > 0, initial, balance.scale / 100)
    breadth = np.linspace(0, 1, count)[:, None]
    exponents = breadth * (random.uniform(-4, 3, (count, size)) + random.uniform(-3, 3, (count, 1)))
    exponents -= balance.infected * breadth * random.uniform(0, 7, (count, 1))
    # Without infection the equations are most often linear, and a few starts do.
    strides = [4 if kind_of(balance, np.append(face, 0)) == "disease-free" else 1 for face in faces]
    points = np.vstack([(x * typical * 10**exponents)[::k] for x, k in zip(faces, strides, strict=True)])
    return np.column_stack([points, np.full(len(points), value)])


def _settled(definition: Definition, values: Mapping[str, float], balance: Balance) -> np.ndarray | None:
    if TIME in symbols_in(definition.system.rates.values()):
        return None
    inputs = values_of(repeated(values))
    settled = SteadyStates(definition.system, balance.states).solve(*inputs, rtol=1e-9)
    point = np.array([*(settled.states[state][0] for state in balance.states), 0.0])
    return np.maximum(point, 0) if (point >= -1e-12 * balance.scale).all() else None


def _conventions(balance: Balance) -> Iterator[str]:
    if balance.counters:
        yield f"No rate depends on {', '.join(balance.counters)}: a state that only counts is left out."
    for row in balance.conserved:
        terms = [
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):.6g}*'.removeprefix('1*')}{name}"
            for weight, name in zip(row, balance.names, strict=True)
            if weight
        ]
        yield (
            f"{' '.join(terms).removeprefix('+ ')} never changes, so it is held at its initial value of "
            f"{row @ balance.initial(0):.8g}, and its zero eigenvalue is left out."
        )


def _viable_faces(balance: Balance, value: float, most: int) -> tuple[list[np.ndarray], bool]:
    """Up to `most` faces, grown state by state from the smallest, and whether there are more."""
    size, random = len(balance.states), np.random.default_rng(0)
    typical = balance.scale * 10 ** random.uniform(-6, 1, (_TRIALS, size))

    def flowing(faces: np.ndarray) -> np.ndarray:
        """Whether each state has an inflow, and an outflow, on each face: shape (2, faces, states)."""
        points = (faces[:, None] * typical).reshape(-1, size)
        flows = balance.flows_at(np.column_stack([points, np.full(len(points), value)])) > 0
        return np.moveaxis(flows.reshape(len(faces), _TRIALS, size, 2).max(axis=1), 2, 0)

    def closed(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The faces with every state that their flows force above 0, and the states that only drain there."""
        while True:
            gains, loses = flowing(faces)
            if not (forced := gains & ~loses & ~faces).any():
                return faces, faces & loses & ~gains
            faces = faces | forced

    single = np.eye(size, dtype=bool)
    # A state that grows only from itself may drain on one face and thrive on a larger, as a predator does.
    # Any other that drains comes back by force on the faces that feed it, so nothing is grown from it.
    breeds = ~flowing(~single)[0].diagonal()
    # With no state present, a ratio such as I/N forces an infection, so this face cannot be grown from there.
    healthy = ~balance.infected
    while (spent := closed(healthy[None])[1][0] & healthy).any():
        healthy &= ~spent
    seeds = [np.zeros(size, dtype=bool), ~balance.infected, np.ones(size, dtype=bool), healthy]
    queue = list(closed(np.array(seeds))[0])
    found: dict[bytes, np.ndarray] = {}
    for face in queue:
        if face.tobytes() in found:
            continue
        if len(found) == most:
            return list(found.values()), True
        found[face.tobytes()] = face
        if not face.all():
            larger, draining = closed(face | single[~face])
            queue.extend(larger[~(draining & ~breeds).any(axis=1)])
    return list(found.values()), False


def converge(balance: Balance, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that Newton's method reaches from many at once, and which of them are equilibria.

    It works in the logs of the states, so one that is 0 stays so.
    """
    points, found = starts.copy(), np.zeros(len(starts), dtype=bool)
    active = np.arange(len(starts))
    for _ in range(_ITERATIONS):
        residuals, matrices = balance.residuals(points[active])
        sound = np.isfinite(residuals).all(axis=1) & np.isfinite(matrices[..., :-1]).all(axis=(1, 2))
        active, residuals, matrices = active[sound], residuals[sound], matrices[sound, :, :-1]
        if not len(active):
            break
        error = np.abs(residuals).max(axis=1)
        steps = _damped_steps(matrices, residuals, 1e-12 + 1e-2 * np.minimum(error, 1))
        length = np.abs(steps).max(axis=1)
        points[active, :-1] *= np.exp(steps * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None])
        sizes = points[active, :-1] / balance.scale
        lost = ((sizes > FAR) | ((sizes < 1 / FAR) & (sizes > 0))).any(axis=1)
        resting = length < _LAST_STEP
        found[active] = resting & (error < BALANCED) & ~lost
        # Coming to rest far from balance is a least-squares minimum that is no root.
        active = active[~(found[active] | lost | (resting & (error > 1e3 * _LAST_STEP)))]
        if not len(active):
            break
    return points, found


def _is_singular(balance: Balance, points: np.ndarray) -> np.ndarray:
    """Whether the equations fail to pin each point down, as in a continuum or on a fold."""
    rows, present = np.arange(len(points)), np.count_nonzero(points[:, :-1], axis=1)

    def weakest(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, strengths, directions = np.linalg.svd(np.nan_to_num(balance.residuals(points)[1][..., :-1]))
        return strengths[rows, present - 1], directions[rows, present - 1]

    strength, direction = weakest(points)
    # Beside a double root the slope is small and changes fast; in a stiff model it is small and steady.
    nudged = points.copy()
    nudged[:, :-1] *= np.exp(10 * _LAST_STEP * direction)
    return (present > 0) & ((strength < _SINGULAR) | (np.abs(weakest(nudged)[0] - strength) > strength / 2))


def _damped_steps(matrices: np.ndarray, residuals: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Levenberg–Marquardt steps by QR; the normal equations would square a stiff model's condition."""
    rows, equations, size = matrices.shape
    stacked = np.zeros((rows, equations + size, size + 1))
    stacked[:, :equations, :size], stacked[:, :equations, size] = matrices, -residuals
    stacked[:, equations:, :size] = damping[:, None, None] * np.eye(size)
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[..., 0]
