"""The absolute error that a step may make in each state.

However small a state becomes, it may grow back, or stand under a root. So it keeps its relative accuracy down
to FLOOR, and ATOL serves only where that cannot be had: while a state fills up from nothing, where its
inflow is a difference that has cancelled to rounding, and in steps so short that they close in on a singular
moment, as when a tank runs dry.
"""

import math
from collections.abc import Mapping

from uqpipe._expressions.graph import ZERO, Node, dependants, in_order, total, where
from uqpipe._solver.problem import Problem
from uqpipe._solver.program import slot, smaller
from uqpipe._solver.settings import ACCEPTED, ATOL, FLOOR, NOW, RTOL

# Rounding in a state's inflow, as a share of its terms, once the stages have magnified it.
_ROUNDING = 1e-13
# A step shorter than this share of the time so far is closing in on a singular moment.
_SINGULAR = 1e-6
# The operations that can hold a term or a factor.
_SPLIT = ("+", "-", "*", "/", "where", "neg", "^", "sqrt")


class Accuracy:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        shares = {switch.on for switch in problem.sliders}
        own = [state for state in problem.rates if state not in shares]
        moving = dependants(problem.rates.values(), problem.rates)
        leaves = {
            node for node in in_order(problem.rates.values()) if node not in moving or node.op not in _SPLIT
        }
        own = own[: len(own) - problem.integrals]
        self._inflows = {state: _inflow(state, problem.rates[state], leaves) for state in own}
        # ATOL until the state has first grown large enough for RTOL to take over.
        self._filling = {
            state: slot(f"filling{i}")
            for i, state in enumerate(own)
            if self._inflows[state] is not ZERO and where(problem.initial[state], 0, 1) is not ZERO
        }
        self.start = {name: where(problem.initial[state], 0, ATOL) for state, name in self._filling.items()}

    def absolute(self, step: Node) -> dict[Node, Node]:
        """For a step of this length, as expressions of the states and time."""
        sliders = self._problem.sliders
        least = where(step < _SINGULAR * NOW, ATOL, FLOOR)
        # A state that slides along 0 is nothing but the rounding of its flows, however large they are.
        most = where(total(switch.sliding for switch in sliders), math.inf, ATOL)
        found = dict.fromkeys(self._problem.rates, ATOL) | {switch.on: RTOL for switch in sliders}
        for state, inflow in self._inflows.items():
            filling = where(inflow, self._filling.get(state, ZERO), 0)
            found[state] = (
                least if inflow is ZERO else smaller(least + filling + _ROUNDING * step * inflow, most)
            )
        return found

    def after(self, new: Mapping[Node, Node]) -> dict[Node, Node]:
        """Assignments for the end of an attempt that came to the `new` states."""
        return {
            name: where(ACCEPTED * (abs(new[state]) * RTOL > ATOL), 0, name)
            for state, name in self._filling.items()
        }


def _inflow(state: Node, rate: Node, leaves: set[Node]) -> Node:
    """The sum of the sizes of the terms of a rate that do not have the state as a factor."""
    sizes: dict[Node, Node] = {}
    for node in in_order([rate], leaves):
        if node in leaves:
            sizes[node] = ZERO if node is state else abs(node)
            continue
        first, last = sizes[node.args[0]], sizes[node.args[-1]]
        if node.op in ("+", "-"):
            sizes[node] = first + last
        elif node.op == "*":
            sizes[node] = first * last
        elif node.op == "/":
            sizes[node] = first / abs(node.args[1])
        elif node.op == "where":
            sizes[node] = where(node.args[0], sizes[node.args[1]], last)
        else:
            sizes[node] = first if node.op == "neg" or first is ZERO else abs(node)
    return sizes[rate]
