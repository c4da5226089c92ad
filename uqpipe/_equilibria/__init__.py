"""The equilibria of a model file, their stability, and how they change with a parameter."""

from uqpipe._equilibria.centre_manifold import Threshold, threshold_bifurcation
from uqpipe._equilibria.search import Equilibria, Equilibrium, find_equilibria

__all__ = ["Equilibria", "Equilibrium", "Threshold", "find_equilibria", "threshold_bifurcation"]
