"""The faces of the non-negative orthant that can hold an equilibrium. A face is the set of states above 0."""

import numpy as np

from uqpipe._ode.equilibria.balance import Balance

_TRIALS = 6


def viable_faces(balance: Balance, value: float, most: int) -> tuple[list[np.ndarray], bool]:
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
    queue = list(
        closed(np.array([np.zeros(size, dtype=bool), ~balance.infected, np.ones(size, dtype=bool)]))[0]
    )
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
