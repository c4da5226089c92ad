"""The equilibria of a model file, their stability, and how they change with a parameter."""

from uqpipe._ode.equilibria.crossing import (
    Threshold,
    crossings,
    moved_inputs,
    r0_curve,
    threshold_bifurcation,
)
from uqpipe._ode.equilibria.diagram import Diagram, trace_branches
from uqpipe._ode.equilibria.search import Equilibria, Equilibrium, find_equilibria

__all__ = [
    "Diagram",
    "Equilibria",
    "Equilibrium",
    "Threshold",
    "crossings",
    "find_equilibria",
    "moved_inputs",
    "r0_curve",
    "threshold_bifurcation",
    "trace_branches",
]
