"""Expressions: the grammar, the shared graph that they become, and its calculus.

Importing this package imports no NumPy; only `numeric` does.
"""

from uqpipe._expressions.grammar import ExpressionError
from uqpipe._expressions.translate import constant_value

__all__ = ["ExpressionError", "constant_value"]
