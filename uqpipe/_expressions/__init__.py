"""Expressions: the grammar, the shared graph that they become, and its calculus.

Importing this package imports no NumPy; only `numeric` does.
"""
