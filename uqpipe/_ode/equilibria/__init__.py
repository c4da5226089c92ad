"""The equilibria of a model file, their stability, and how they change with a parameter."""
