"""Optimal control, by direct collocation on a mesh that is refined until the answer can be proved.

    problem ─► search (mesh, collocation, descent, optimality) ─► strategies

`pieces` has the ordinary solver start the search and judge its mesh, and `strategies` solves the model again
under each schedule. `conditions` writes Pontryagin's conditions out, for the reader alone.
"""
