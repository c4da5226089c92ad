"""Python functions as models: loading them, fingerprinting them and calling them."""

from uqpipe._functions.loading import FunctionModel, load_function

__all__ = ["FunctionModel", "load_function"]
