"""The quasi-steady-state approximation: a reduced model file, and how far it is from the full one."""
