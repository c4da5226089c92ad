"""The ensemble solver: a Rosenbrock method, generated for each model and run on many samples at once.

    step, watchers ─► program ─► instructions ─► codegen ─► jit ─► kernel (with lanes)

A step's stages are in `rosenbrock`, or for large models `explicit`.
`trajectories` and `steady` are the two ways in.
"""
