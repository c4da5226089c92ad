"""The ensemble solver: one Rosenbrock method, generated for each model and run on many samples at once.

    step, watchers, settling ─► program ─► instructions ─► codegen ─► jit ─► kernel (with lanes)

`trajectories` and `steady` are the two ways in.
"""
