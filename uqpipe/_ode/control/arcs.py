"""A control's schedule as the stretches that it spends on each bound, or between them."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

LOWER, UPPER, INTERIOR, SINGULAR = "lower", "upper", "interior", "singular"
# A stretch of less than this share of the span may be no more than the mesh's picture of a switch.
_BRIEF = 3e-3


class Arc(NamedTuple):
    kind: str
    start: float
    end: float


def arcs(times: np.ndarray, shares: np.ndarray, *, is_linear: bool) -> list[Arc]:
    """`shares` are 0 at the lower bound and 1 at the upper. The Hamiltonian may be linear in them."""
    between, brief = SINGULAR if is_linear else INTERIOR, _BRIEF * (times[-1] - times[0])
    means = (shares[1:] + shares[:-1]) / 2
    areas = np.append(0, np.cumsum(means * np.diff(times)))
    kinds = np.select([means == 0, means == 1], [LOWER, UPPER], between).tolist()
    found = _joined(map(Arc, kinds, times[:-1].tolist(), times[1:].tolist()))

    def sides(k: int) -> list[str]:
        return [arc.kind for arc in (*found[max(k - 1, 0) : k], *found[k + 1 : k + 2])]

    # The straight lines ring where a singular arc begins or ends, and may touch a bound there.
    found = _joined(
        arc._replace(kind=between)
        if is_linear and arc.end - arc.start < brief and set(sides(k)) == {between}
        else arc
        for k, arc in enumerate(found)
    )

    def sharpened() -> Iterator[Arc]:
        for k, (kind, start, end) in enumerate(found):
            high = float(np.diff(np.interp([start, end], times, areas))[0])
            # Where the objective hardly feels the time of a switch, the search leaves a longer, even ramp.
            steps = np.diff(np.interp(np.linspace(start, end, 11), times, shares))
            is_ramp = is_linear and abs(steps.sum()) > 0.99 and abs(steps).max() < 0.3
            if kind != between or end - start >= brief * (10 if is_ramp else 1) or not sides(k):
                yield Arc(kind, start, end)
            elif len(set(sides(k))) == 2:
                # The switch that leaves the control's integral as it is.
                switch = start + high if sides(k)[0] == UPPER else end - high
                yield from (Arc(sides(k)[0], start, switch), Arc(sides(k)[1], switch, end))
            else:
                is_near = abs(high / (end - start) - (sides(k)[0] == UPPER)) < 0.01
                yield Arc(sides(k)[0] if is_near else kind, start, end)

    return _joined(sharpened())


def _joined(parts: Iterator[Arc]) -> list[Arc]:
    runs = (list(run) for _, run in groupby(parts, lambda arc: arc.kind))
    return [Arc(run[0].kind, run[0].start, run[-1].end) for run in runs]
