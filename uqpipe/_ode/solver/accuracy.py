"""The absolute error that a step may make in each state.

However small a state becomes, it may grow back, or stand under a root. So it keeps its relative accuracy down
to FLOOR, and ATOL serves only where that cannot be had: while a state fills up from nothing, where its
inflow is a difference that has cancelled to rounding, and in steps so short that they close in on a singular
moment, as when a tank runs dry.

A trace of a state under a root is the exception. It can grow back faster than the clock can tell, so it keeps
its relative accuracy in the shortest steps too, and those may be too short to move the time.
"""

import math
from collections.abc import Mapping

from uqpipe._expressions.graph import ZERO, Node, total, where
from uqpipe._expressions.sizes import term_sizes
from uqpipe._ode.language.system import TIME
from uqpipe._ode.solver.problem import Problem
from uqpipe._ode.solver.program import slot, smaller
from uqpipe._ode.solver.rounding import under_roots
from uqpipe._ode.solver.settings import ACCEPTED, ATOL, FLOOR, NOW, RTOL

# Rounding in a state's inflow, as a share of its terms, once the stages have magnified it.
_ROUNDING = 1e-13
# A step shorter than this share of the time so far is closing in on a singular moment.
_SINGULAR = 1e-6
# A state that would be gone within this share of the time so far is running dry.
_SOON = 1e-3


class Accuracy:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        own = problem.own
        inflows = term_sizes([problem.rates[state] for state in own], [*problem.rates, TIME], own)
        self._inflows = dict(zip(own, inflows, strict=True))
        # ATOL until the state has first grown large enough for RTOL to take over.
        self._filling = {
            state: slot(f"filling{i}")
            for i, state in enumerate(own)
            if self._inflows[state] is not ZERO and where(problem.initial[state], 0, 1) is not ZERO
        }
        self.start = {name: where(problem.initial[state], 0, ATOL) for state, name in self._filling.items()}
        rooted = under_roots(list(problem.rates.values()))
        self._traces = {state: slot(f"trace{i}") for i, state in enumerate(own) if state in rooted}
        self.start |= dict.fromkeys(self._traces.values(), ZERO)
        self.has_trace = total(self._traces.values())

    def before(self) -> dict[Node, Node]:
        """Assignments for the start of an attempt, as expressions of the states and time."""
        rates = self._problem.rates
        return {
            name: (state > 0) * (state * RTOL < ATOL) * (state + _SOON * NOW * rates[state] > 0)
            for state, name in self._traces.items()
        }

    def absolute(self, step: Node) -> dict[Node, Node]:
        """For a step of this length, as expressions of the states and time."""
        sliders = self._problem.sliders
        singular = where(step < _SINGULAR * NOW, ATOL, FLOOR)
        # States that slide along 0 together are nothing but the rounding of their flows, however large.
        most = where(total(switch.sliding for switch in sliders), math.inf, ATOL)
        found = dict.fromkeys(self._problem.rates, ATOL) | {switch.on: RTOL for switch in sliders}
        for state, inflow in self._inflows.items():
            least = where(self._traces.get(state, ZERO), FLOOR, singular)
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
