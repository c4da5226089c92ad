"""The longest step that cannot jump over a short event whose time is not known beforehand.

Error control sees only what a step's stages touch. A pulse such as cos(2πt/365) > 0.9999 or
exp(−(t − 700)²), or such a bell in a state, could fall between them. So a step goes no further than
Newton's estimate of the next such place, and the steps close in on it.
"""

import math
from collections.abc import Mapping, Sequence

from uqpipe._expressions.calculus import along
from uqpipe._expressions.graph import ONE, Node, constant, dependants, in_order, where
from uqpipe._expressions.operators import ORDERED, RAMPS, WAVES
from uqpipe._ode.language.system import TIME
from uqpipe._ode.solver.program import larger, smaller

# The shortest steps, as shares of the span, which carry the solution across. A state can hover near its
# threshold for long, so there the least step is longer.
_ACROSS_TIME, _ACROSS_STATE = 1e-7, 1e-4
_RADIANS = 0.5
# A smooth function does its changing while its argument is within about 1 of zero. A factor, as in
# 1/(1 + 1e6·exp(−t)), can move that place by up to _MOVED. There a step moves the argument by _STRIDE.
_MOVED, _STRIDE = 30, 5
_SMOOTH = (*RAMPS, *WAVES)


def horizon(
    expressions: Sequence[Node],
    rates: Mapping[Node, Node],
    span: float,
    *,
    thresholds: bool,
    states: bool = False,
) -> Node:
    """An expression of states and time. Functions of `states`, and `thresholds` on them, count if asked."""
    on_states = dependants(expressions, rates)
    on_time = dependants(expressions, [TIME]) - on_states
    events = []
    for node in in_order(expressions):
        if node.op in ORDERED and (node in on_time or (thresholds and node in on_states)):
            events.append((node, node.args[0] - node.args[1]))
        elif node.op in _SMOOTH and (node.args[-1] in on_time or (states and node.args[-1] in on_states)):
            events.append((node, node.args[-1]))
    slopes = along([distance for _, distance in events], {TIME: ONE, **rates})
    longest = constant(math.inf)
    for (node, distance), slope in zip(events, slopes, strict=True):
        if node.op in WAVES:
            reach = _RADIANS / abs(slope)
        else:
            nearing, margin = distance * slope < 0, 1 if node.op in _SMOOTH else 0
            reach = where(nearing, abs(distance) + margin, math.inf)
            if margin:
                is_near = abs(distance) < _MOVED
                limit = where(
                    is_near, _STRIDE, where(nearing, larger(abs(distance) - _MOVED, _STRIDE), math.inf)
                )
                reach = smaller(limit, reach)
            reach = reach / abs(slope)
        least = span * (_ACROSS_STATE if node in on_states and node.op not in _SMOOTH else _ACROSS_TIME)
        longest = smaller(larger(least, reach), longest)
    return longest
