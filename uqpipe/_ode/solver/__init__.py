"""The ensemble solver: a Rosenbrock method, generated for each model and run on many samples at once.

    step, watchers ─► program ─► codegen ─► kernel (with lanes)

A step's stages are in `rosenbrock`, or for large models `explicit`.
`trajectories` and `steady` are the two ways in.
"""
