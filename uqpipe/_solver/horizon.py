"""The longest step that cannot jump over a short event whose time is not known beforehand.

Error control sees only what a step's stages touch. A pulse such as cos(2πt/365) > 0.9999 or
exp(−(t − 700)²), or a short spell above a threshold, could fall between them. So a step goes no further
than Newton's estimate of the next such place, and the steps close in on it.
"""

import math
from collections.abc import Mapping, Sequence

from uqpipe._expressions.calculus import along
from uqpipe._expressions.graph import ONE, Node, constant, dependants, in_order, where
from uqpipe._model.system import TIME
from uqpipe._solver.program import larger, smaller

# The shortest steps, as shares of the span, which carry the solution across. A state can hover near its
# threshold for long, so there the least step is longer.
_ACROSS_TIME, _ACROSS_STATE = 1e-7, 1e-4
_RADIANS = 0.5


def horizon(
    expressions: Sequence[Node], rates: Mapping[Node, Node], span: float, *, thresholds: bool
) -> Node:
    """An expression of states and time. Tests on states count only with `thresholds`."""
    on_states = dependants(expressions, rates)
    on_time = dependants(expressions, [TIME]) - on_states
    events = []
    for node in in_order(expressions):
        if node.op in ("<", "<=") and (node in on_time or (thresholds and node in on_states)):
            events.append((node, node.args[0] - node.args[1]))
        elif node.op in ("exp", "^", "tanh", "sin", "cos") and node.args[-1] in on_time:
            events.append((node, node.args[-1]))
    slopes = along([distance for _, distance in events], {TIME: ONE, **rates})
    longest = constant(math.inf)
    for (node, distance), slope in zip(events, slopes, strict=True):
        if node.op in ("sin", "cos"):
            reach = _RADIANS / abs(slope)
        else:
            # A smooth function does its changing while its argument is within about 1 of zero.
            margin = 0 if node.op in ("<", "<=") else 1
            reach = where(distance * slope < 0, (abs(distance) + margin) / abs(slope), math.inf)
        least = span * (_ACROSS_STATE if node in on_states else _ACROSS_TIME)
        longest = smaller(larger(least, reach), longest)
    return longest
